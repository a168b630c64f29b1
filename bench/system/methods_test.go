package system

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

// TestAccessMethods shares one node, on which each protection has a key of its name.
func TestAccessMethods(t *testing.T) {
	t.Parallel()
	shared := newStage(t, rig.Options{Nodes: 1})
	shared.must(errOf(shared.Admin.RACF(shared.ctx, `
RDEFINE FACILITY STGADMIN.SMS.ALLOW.DATASET.ENCRYPT UACC(READ)
RDEFINE FACILITY STGADMIN.SMS.ALLOW.DATASET.SEQ.ENCRYPT
RDEFINE FACILITY STGADMIN.SMS.ALLOW.DATASET.TAPE.ENCRYPT`)))
	for _, p := range protections {
		shared.must(errOf(shared.Admin.GenerateKey(shared.ctx, names.KeyLabel(p), p)))
	}
	for name, test := range map[string]func(*stage){
		"every format":   everyFormatRoundTrips,
		"blocks":         blocksAreNotedAndPointedTo,
		"long update":    longUpdateSettles,
		"holds":          manyReadersOrOneWriter,
		"lost hold":      appenderThatLostItsHold,
		"IGGENC":         iggencAgreesWithQSAM,
		"IGGENC's codes": iggencGivesIBMsCodes,
		"EXCP":           excpFollowsTheManual,
		"cells":          cellsAreGuarded,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(&stage{shared.Cluster, t, t.Context(), t.TempDir()})
		})
	}
}

func writeAll(w *keyplex.Writer, write func(*keyplex.Writer, []byte) error, items [][]byte) (keyplex.DataSet, error) {
	defer w.Abort()
	for _, item := range items {
		if err := write(w, item); err != nil {
			return keyplex.DataSet{}, err
		}
	}
	return w.Commit()
}

func (s *stage) create(name names.DataSet, o keyplex.WriteOptions) *keyplex.Writer {
	s.t.Helper()
	w, err := s.Admin.Create(s.ctx, name, o)
	s.must(err)
	s.t.Cleanup(w.Abort)
	return w
}

func (s *stage) open(o keyplex.OpenOptions, all ...names.DataSet) *keyplex.Reader {
	s.t.Helper()
	r, err := s.Admin.ReadWith(s.ctx, o, all...)
	s.must(err)
	s.t.Cleanup(func() { r.Close() })
	return r
}

func (s *stage) put(name names.DataSet, content []byte, o keyplex.WriteOptions) keyplex.DataSet {
	s.t.Helper()
	d, err := s.Admin.Put(s.ctx, name, bytes.NewReader(content), o)
	s.must(err)
	return d
}

func expectRecords(r *keyplex.Reader, want [][]byte) error {
	defer r.Close()
	for i := 0; ; i++ {
		switch record, err := r.ReadRecord(); {
		case errors.Is(err, io.EOF) && i == len(want):
			return nil
		case err != nil:
			return err
		case i == len(want) || !bytes.Equal(record, want[i]):
			return errors.New("a record differs")
		}
	}
}

func drawLayout(t *rapid.T) (l layout.Layout, shortest int) {
	l.Format = rapid.SampledFrom([]layout.Format{"F", "FB", "FBS", "V", "VB", "VS", "VBS", "U"}).Draw(t, "recfm")
	l.RecordLength = rapid.OneOf(rapid.IntRange(16, 100), rapid.IntRange(16, 16000)).Draw(t, "lrecl")
	switch times := rapid.IntRange(0, 2).Draw(t, "records in a block"); {
	case l.Format == "U":
		return layout.Layout{BlockSize: l.RecordLength}, layout.MinBlock
	case l.Format.IsFixed():
		if l.Format.IsBlocked() {
			l.BlockSize = times * l.RecordLength
		}
		return l, l.RecordLength
	case times == 0:
	case l.Format.IsSpanned():
		l.BlockSize = max(16, times*l.RecordLength/3)
	default:
		l.BlockSize = times*l.RecordLength + 4
	}
	return l, 0
}

// The model is a list of records, which is written, added to, changed, copied
// under another key, and put on tape.
func everyFormatRoundTrips(s *stage) {
	keys := []names.KeyLabel{"", "TOKEN", "DAEMON", "AGENT"}
	rapid.Check(s.t, func(t *rapid.T) {
		must := func(err error) {
			if t.Helper(); err != nil {
				t.Fatal(err)
			}
		}
		shape, shortest := drawLayout(t)
		o := keyplex.WriteOptions{Key: rapid.SampledFrom(keys).Draw(t, "key"), Layout: shape, Type: rapid.SampledFrom([]layout.Type{"basic", "large", "extended"}).Draw(t, "type")}
		o.Compress = o.Type == "extended" && rapid.Bool().Draw(t, "compress")
		record := rapid.Custom(func(t *rapid.T) []byte {
			b := noise(rapid.Byte().Draw(t, "seed"), rapid.IntRange(shortest, shape.MaxData()).Draw(t, "length"))
			clear(b[rapid.IntRange(0, len(b)).Draw(t, "zeros from"):])
			return b
		})
		var want [][]byte
		var d keyplex.DataSet
		for o.Append = range slices.Values([]bool{false, true}) {
			more := rapid.SliceOfN(record, 0, 25).Draw(t, "records")
			w, err := s.Admin.Create(s.ctx, "ADMIN.ANY", o)
			must(err)
			d, err = writeAll(w, (*keyplex.Writer).WriteRecord, more)
			must(err)
			want = append(want, more...)
		}
		defer func() { must(s.Admin.DeleteDataSet(s.ctx, "ADMIN.ANY")) }()
		if d.Records != int64(len(want)) || d.Encrypted != (o.Key != "") || d.Compressed != o.Compress {
			t.Fatalf("the catalog has %+v", d)
		}

		var r *keyplex.Reader
		var err error
		switch other := rapid.SampledFrom(keys[1:]).Draw(t, "other key"); rapid.SampledFrom([]string{"update", "copy", "tape"}).Draw(t, "then") {
		case "update":
			must(reverseSome(s, "ADMIN.ANY", want, rapid.IntRange(1, 5).Draw(t, "every")))
		case "copy":
			must(errOf(s.Admin.Copy(s.ctx, "ADMIN.ANY", "ADMIN.ANY", keyplex.WriteOptions{Key: other}, nil)))
		case "tape":
			image := filepath.Join(s.dir, "any.aws")
			defer os.Remove(image)
			w, err := s.Admin.CreateTape(s.ctx, "ADMIN.ANY", keyplex.Tape{Images: []string{image}}, keyplex.WriteOptions{Key: o.Key, Layout: shape, Compress: o.Compress})
			must(err)
			must(errOf(writeAll(w, (*keyplex.Writer).WriteRecord, want)))
			r, err = s.Admin.ReadTape(s.ctx, 1, image)
			must(err)
			must(expectRecords(r, want))
		}
		r, err = s.Admin.ReadWith(s.ctx, keyplex.OpenOptions{}, "ADMIN.ANY", "ADMIN.ANY")
		must(err)
		must(expectRecords(r, slices.Concat(want, want)))
	})
}

// reverseSome changes both the data set and the model.
func reverseSome(s *stage, name names.DataSet, records [][]byte, every int) error {
	u, err := s.Admin.Update(s.ctx, name, keyplex.OpenOptions{})
	if err != nil {
		return err
	}
	defer u.Abort()
	for i, record := range records {
		if _, err := u.ReadRecord(); err != nil {
			return err
		}
		if i%every == 0 {
			slices.Reverse(record)
			if err := u.Rewrite(record); err != nil {
				return err
			}
		}
	}
	return errOf(u.Commit())
}

func blocksAreNotedAndPointedTo(s *stage) {
	const name = "ADMIN.BLOCKS"
	blocks := slices.Collect(slices.Chunk(noise(1, 60*20_000), 20_000))
	o := keyplex.WriteOptions{Key: "DAEMON", Layout: layout.Layout{Format: "FB", RecordLength: 100, BlockSize: 20_000}}
	before, err := writeAll(s.create(name, o), (*keyplex.Writer).WriteBlock, blocks)
	s.must(err)

	r := s.open(keyplex.OpenOptions{}, name)
	var noted []keyplex.BlockID
	for range blocks {
		s.must(errOf(r.ReadBlock()))
		noted = append(noted, r.Note())
	}
	for _, at := range []keyplex.BlockID{noted[41], noted[0], {Block: 33}, noted[59]} {
		s.must(r.Point(at))
		if got, err := r.ReadBlock(); err != nil || !bytes.Equal(got, blocks[at.Block-1]) || r.Note() != noted[at.Block-1] {
			s.t.Errorf("block %d does not come back: %v", at.Block, err)
		}
	}
	s.refused(r.Point(keyplex.BlockID{Block: 61}), codes.Invalid, "no block 61")
	r.Close()

	u, err := s.Admin.Update(s.ctx, name, keyplex.OpenOptions{})
	s.must(err)
	defer u.Abort()
	for _, i := range []int{50, 2, 50} {
		s.must(u.Point(noted[i]))
		if got, err := u.ReadBlock(); err != nil || !bytes.Equal(got, blocks[i]) {
			s.t.Fatalf("block %d is not as it was left: %v", i+1, err)
		}
		slices.Reverse(blocks[i][:1000+i])
		s.must(u.Rewrite(blocks[i]))
	}
	after, err := u.Commit()
	s.must(err)
	if s.expect(s.Admin, name, slices.Concat(blocks...)); bytes.Equal(after.Cell, before.Cell) {
		s.t.Error("the update has used the old tweaks")
	}

	s.refused(errOf(writeAll(s.create(name, o), (*keyplex.Writer).WriteBlock, [][]byte{make([]byte, 150)})), codes.Invalid, "not whole records")
	s.refused(errOf(writeAll(s.create(name, keyplex.WriteOptions{}), (*keyplex.Writer).WriteBlock, [][]byte{make([]byte, 15)})), codes.BlockTooShort)
	s.expect(s.Admin, name, slices.Concat(blocks...))
}

func longUpdateSettles(s *stage) {
	const name = "ADMIN.LONG"
	old := noise(1, 400*25_000)
	s.put(name, old, keyplex.WriteOptions{Key: "AGENT", Layout: layout.Layout{RecordLength: 25_000}})
	u, err := s.Admin.Update(s.ctx, name, keyplex.OpenOptions{})
	s.must(err)
	for range 399 {
		s.must(errOf(u.ReadRecord()))
		s.must(u.Rewrite(make([]byte, 25_000)))
	}
	s.refused(u.Point(keyplex.BlockID{Block: 1}), codes.Invalid, "settled")
	s.refused(u.Rewrite([]byte("short")), codes.Invalid, "length")
	s.refused(errOf(u.Commit()), codes.Invalid, "length")
	s.expect(s.Admin, name, old)

	records := slices.Collect(slices.Chunk(old, 25_000))
	s.must(reverseSome(s, name, records, 1))
	s.expect(s.Admin, name, slices.Concat(records...))
}

func manyReadersOrOneWriter(s *stage) {
	const name = "ADMIN.SHARED"
	s.put(name, []byte("old"), keyplex.WriteOptions{Key: "AGENT"})
	first, second := s.open(noWait, name), s.open(noWait, name)
	second.Close()
	s.refused(errOf(s.Admin.Create(s.ctx, name, keyplex.WriteOptions{OpenOptions: noWait})), codes.Held, "ADMIN on SYS1 is reading")

	var closing sync.WaitGroup
	defer closing.Wait()
	closing.Go(func() {
		time.Sleep(100 * time.Millisecond)
		first.Close()
	})
	w := s.create(name, keyplex.WriteOptions{OpenOptions: keyplex.OpenOptions{Wait: time.Minute}})
	s.refused(errOf(s.Admin.ReadWith(s.ctx, noWait, name)), codes.Held, "is writing")
	s.refused(errOf(s.Admin.Update(s.ctx, name, noWait)), codes.Held, "is writing")
	w.Abort()
	s.open(noWait, name)
}

func appenderThatLostItsHold(s *stage) {
	const name = "ADMIN.LOG"
	more := keyplex.WriteOptions{Key: "AGENT", Append: true}
	first, second := s.put(name, []byte("one "), more), s.put(name, []byte("two "), more)
	if first.Path != second.Path || !bytes.Equal(first.Cell, second.Cell) {
		s.t.Errorf("an append has copied %s to %s", first.Path, second.Path)
	}

	zombie, input := s.startPut(noise(1, 4<<20), name, "--append")
	s.must(zombie.Process.Signal(syscall.SIGSTOP))
	defer zombie.Process.Kill() //nolint:errcheck // it has ended unless the test failed
	more.Wait = time.Minute
	third := s.put(name, []byte("three "), more)
	if bytes.Equal(third.Cell, second.Cell) {
		s.t.Error("the append has used tweaks that a failed one had used")
	}
	s.must(errors.Join(input.Close(), zombie.Process.Signal(syscall.SIGCONT)))
	s.failed(zombie.Wait())
	s.expect(s.Admin, name, []byte("one two three "))

	// So would it beyond the end that a restored catalog knows.
	s.must(os.WriteFile(third.Path, append(s.read(third.Path), "later blocks"...), 0o600))
	s.expect(s.Admin, name, []byte("one two three "))
	if fourth := s.put(name, []byte("four"), more); bytes.Equal(fourth.Cell, third.Cell) {
		s.t.Error("the append has written over blocks that the catalog does not know")
	}
	s.expect(s.Admin, name, []byte("one two three four"))
}
