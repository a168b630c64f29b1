// Package job runs a program whose files are data sets. Each is a pipe, or a file
// in memory, whose path the program finds in the variable DD_name. So no clear
// data reaches a disk.
package job

import (
	"io"
)

// DD is one file of a program.
type DD struct {
	Name string
	// Seek makes it a file in memory, which can be opened again and read in any order.
	Seek bool
	// Fill writes the content of a file that the program reads.
	Fill func(Records) error
	// Drain takes the content of a file that the program writes.
	Drain func(io.Reader) error

	// Unused says, after a run, that the program never opened a file to be written.
	Unused bool
}

// Records is a writer that is told where records end.
type Records interface {
	io.Writer
	EndRecord() error
}
