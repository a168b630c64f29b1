// Package smflog is the file in which an LPAR's agents gather their SMF records,
// as z/OS does in SYS1.MANx. It is a dump with RDWs.
package smflog

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/protocol/smf"
)

// Append adds a record, whole or not at all.
func Append(path string, r smf.Record) error {
	file, err := lock(path, os.O_WRONLY|os.O_APPEND)
	if err != nil {
		return err
	}
	defer file.Close()
	end, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return output.Explain(path, err)
	}
	if _, err := file.Write(r); err != nil {
		return output.Explain(path, errors.Join(err, file.Truncate(end)))
	}
	return nil
}

// Drain passes the records to keep and, if that succeeds, empties the file.
// Meanwhile, agents that close a data set wait.
func Drain(path string, keep func(io.Reader) error) error {
	file, err := lock(path, os.O_RDWR)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := keep(file); err != nil {
		return err
	}
	return output.Explain(path, file.Truncate(0))
}

// lock leaves it to the umask who else may write, since an LPAR has many users.
func lock(path string, flag int) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return nil, output.Explain(path, err)
	}
	file, err := os.OpenFile(path, flag|os.O_CREATE, 0o666)
	if err != nil {
		return nil, output.Explain(path, err)
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX); err != nil {
		file.Close()
		return nil, output.Explain(path, err)
	}
	return file, nil
}
