package system

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/iggenc"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/track"
)

var (
	excp        = keyplex.OpenOptions{EXCP: true, EncryptOK: true}
	excpAndBare = keyplex.OpenOptions{EXCP: true, EncryptOK: true, NoPrefixes: true}
)

func (s *stage) readRaw(r *keyplex.Reader) (l iggenc.List) {
	for {
		b, err := r.ReadRaw()
		if errors.Is(err, io.EOF) {
			return l
		}
		s.must(err)
		l.Prefixes, l.In = append(l.Prefixes, b.Prefix), append(l.In, bytes.Clone(b.Data))
	}
}

// writeRaw encrypts the blocks as one list, and leaves those of the given indexes clear.
func (s *stage) writeRaw(w *keyplex.Writer, blocks [][]byte, unencrypted ...int) {
	l := iggenc.List{In: blocks}
	for i, block := range blocks {
		prefix := w.Place(len(block))
		if slices.Contains(unencrypted, i) {
			prefix = prefix.Clear()
		}
		l.Prefixes, l.Out = append(l.Prefixes, prefix), append(l.Out, make([]byte, len(block)))
	}
	s.must(w.Cipher().Encrypt(s.ctx, l))
	for i, block := range l.Out {
		s.must(w.WriteRaw(keyplex.RawBlock{Prefix: l.Prefixes[i], Data: block}))
	}
	s.must(errOf(w.Commit()))
}

func iggencAgreesWithQSAM(s *stage) {
	const name = "ADMIN.BOTH"
	content := noise(1, 15_000*80) // more than one call to a node takes
	for _, p := range protections {
		o := keyplex.WriteOptions{Key: names.KeyLabel(p), Layout: layout.Layout{RecordLength: 80}}
		d := s.put(name, content, o)
		r := s.open(excp, name)
		l := s.readRaw(r)
		r.Close()
		cipher, err := s.Admin.ConnectCipher(s.ctx, d.Cell)
		s.must(err)
		start := iggenc.List{Prefixes: l.Prefixes[:1], In: [][]byte{l.In[0][:64]}, Out: [][]byte{make([]byte, 64)}}
		s.must(errors.Join(cipher.Decrypt(s.ctx, start), cipher.Decrypt(s.ctx, l), cipher.Disconnect()))
		if !bytes.Equal(slices.Concat(l.In...), content) || !bytes.Equal(start.Out[0], content[:64]) {
			s.t.Errorf("%s: IGGENC does not decrypt what QSAM wrote", p)
		}

		o.OpenOptions, o.Append = excp, true
		s.writeRaw(s.create(name, o), l.In, 3)
		s.must(expectRecords(s.open(keyplex.OpenOptions{}, name), slices.Collect(slices.Chunk(slices.Concat(content, content), 80))))
		if file := s.read(d.Path); !bytes.Contains(file, l.In[3]) || bytes.Contains(file, l.In[4][:32]) {
			s.t.Errorf("%s: the marked block, and no other, should be in the clear", p)
		}
	}
}

func (s *stage) reason(err error, want uint64) {
	s.t.Helper()
	if e, ok := errors.AsType[*iggenc.Error](err); !ok || e.Code != want || !errors.Is(err, iggenc.Reason(want)&^0xF) {
		s.t.Errorf("got %v, want reason X'%016X'", err, want)
	}
}

func iggencGivesIBMsCodes(s *stage) {
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "CODES", "")))
	d, plain := s.put("ADMIN.CODES", noise(1, 99), keyplex.WriteOptions{Key: "CODES"}), s.put("ADMIN.CLEAR", noise(1, 99), keyplex.WriteOptions{})
	connect := func(cell []byte) error { return errOf(s.Admin.ConnectCipher(s.ctx, cell)) }
	for offset, want := range map[int]uint64{0: 0x0F000211, 1: 0x0F000221, 2: 0x0FD6C4C5_E2000231, 74: 0x0F000241, 91: 0x911} {
		cell := bytes.Clone(d.Cell)
		cell[offset] = 0x0F
		s.reason(connect(cell), want)
	}
	forged := bytes.Clone(d.Cell)
	forged[80]++
	s.reason(connect(forged), 0x911)
	s.reason(connect(nil), 0x411)
	s.reason(connect(plain.Cell), 0x1111)

	cipher, err := s.Admin.ConnectCipher(s.ctx, d.Cell)
	s.must(err)
	a, b, two := make([]byte, 64), make([]byte, 64), []track.Prefix{{0x80}, {0x80, 7: 1}}
	for want, l := range map[uint64]iggenc.List{
		0x000C12: {},
		0x000112: {In: [][]byte{a}},
		0x020D12: {Prefixes: two, In: [][]byte{a, b[:15]}},
		0x020E12: {Prefixes: two, In: [][]byte{a, nil}},
		0x020F12: {Prefixes: two[:1], In: [][]byte{a, b}},
		0x011012: {Prefixes: two, In: [][]byte{a}, Out: [][]byte{b[:63]}},
		0x021012: {Prefixes: two, In: [][]byte{a[:32], a[31:]}},
	} {
		s.reason(cipher.Encrypt(s.ctx, l), want)
	}
	sound := iggenc.List{Prefixes: two, In: [][]byte{a, b}}
	s.must(cipher.Disconnect())
	s.reason(cipher.Decrypt(s.ctx, sound), 0x210143)
	s.reason(cipher.Disconnect(), 0x210144)

	r := s.open(keyplex.OpenOptions{}, "ADMIN.CODES")
	s.reason(r.Cipher().Decrypt(s.ctx, sound), 0x1211)
	r.Close()
	s.reason(r.Cipher().Decrypt(s.ctx, sound), 0x151)
	s.reason(s.open(excp, "ADMIN.CLEAR").Cipher().Decrypt(s.ctx, sound), 0x1113)
	s.must(errOf(s.Admin.RACF(s.ctx, "PERMIT CODES CLASS(CSFKEYS) ID(ADMIN) ACCESS(NONE)")))
	s.reason(connect(d.Cell), 0x08000000_00000B11)
	s.must(s.Admin.DeleteKeyAndLoseData(s.ctx, "CODES"))
	s.reason(connect(d.Cell), 0x0800271C_00000611)
}

func excpFollowsTheManual(s *stage) {
	const with, without = "ADMIN.PREFIXED", "ADMIN.BARE"
	open := func(o keyplex.OpenOptions, name names.DataSet) error { return errOf(s.Admin.ReadWith(s.ctx, o, name)) }
	d := s.put(with, noise(1, 99), keyplex.WriteOptions{Key: "DAEMON"})
	s.refused(open(keyplex.OpenOptions{EXCP: true}, with), codes.OpenNotEnabled)
	s.refused(open(excpAndBare, with), codes.PrefixMismatch, "1511")
	s.refused(errOf(s.open(keyplex.OpenOptions{}, with).ReadRaw()), codes.EXCPNotEnabled)
	s.must(errOf(s.open(keyplex.OpenOptions{EncryptOK: true}, with).ReadRaw()))
	s.put("ADMIN.EXTENDED", nil, keyplex.WriteOptions{Type: layout.Extended})
	s.refused(open(excp, "ADMIN.EXTENDED"), codes.Invalid, "extended format")

	// Two blocks of 27,998 bytes share a track only without prefixes.
	blocks := slices.Collect(slices.Chunk(noise(2, 3*27998), 27998))
	s.writeRaw(s.create(without, keyplex.WriteOptions{Key: "DAEMON", OpenOptions: excpAndBare}), blocks)
	s.refused(open(excp, without), codes.PrefixMismatch, "1521")
	s.refused(open(keyplex.OpenOptions{}, without), codes.PrefixMismatch, "1531")
	r := s.open(excpAndBare, without)
	l := s.readRaw(r)
	s.must(r.Cipher().Decrypt(s.ctx, l))
	if !slices.EqualFunc(l.In, blocks, bytes.Equal) || l.Prefixes[1] != (track.Prefix{0x80, 7: 2}) || r.DataSet.ENCNPBLK() != 1 || r.DataSet.Cell[92] != 0x80 {
		s.t.Errorf("got prefixes %x of %+v", l.Prefixes, r.DataSet)
	}

	w := s.create("ADMIN.ASTRAY", keyplex.WriteOptions{Key: "DAEMON", OpenOptions: excp})
	w.Place(99)
	s.refused(w.WriteRaw(keyplex.RawBlock{Prefix: w.Place(99), Data: make([]byte, 99)}), codes.Invalid, "belongs at")

	// Whoever can write on the volume cannot slip in a block by marking it as clear.
	file := s.read(d.Path)
	header, err := dsfile.ParseHeader(file)
	s.must(err)
	framer := dsfile.NewFramer(header, dsfile.Start())
	framer.Seal(framer.Next(file[dsfile.HeaderSize:], 99, 0, false))
	s.must(os.WriteFile(d.Path, file, 0o600))
	s.refused(errOf(s.open(keyplex.OpenOptions{}, with).ReadBlock()), codes.Damaged, "marked as not encrypted")
}

// Every way to a key takes authority to both the data set and the label.
func cellsAreGuarded(s *stage) {
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "GUARD", keyplex.ProtectAgent)))
	o, image := keyplex.WriteOptions{Key: "GUARD"}, filepath.Join(s.dir, "guard.aws")
	d := s.put("ADMIN.GUARD", noise(1, 99), o)
	w, err := s.Admin.CreateTape(s.ctx, "ADMIN.GUARD", keyplex.Tape{Images: []string{image}}, o)
	s.must(err)
	s.must(errOf(writeAll(w, (*keyplex.Writer).WriteRecord, [][]byte{noise(1, 99)})))

	eve := s.connect(s.enroll("EVE"))
	try := func(want error) {
		s.t.Helper()
		r, err := eve.ReadTape(s.ctx, 1, image)
		if err == nil {
			r.Close()
		}
		if _, connectErr := eve.ConnectCipher(s.ctx, d.Cell); !errors.Is(err, want) || !errors.Is(connectErr, want) {
			s.t.Fatalf("the tape gives %v and the cell %v, want %v", err, connectErr, want)
		}
	}
	racf := func(command string) { s.must(errOf(s.Admin.RACF(s.ctx, command))) }
	racf("PERMIT GUARD CLASS(CSFKEYS) ID(EVE) ACCESS(READ) WHEN(CRITERIA(SMS(DSENCRYPTION)))")
	try(codes.NoDataSetAuthority)
	s.must(errOf(s.Admin.Grant(s.ctx, "EVE", names.ClassDataSet, "ADMIN.GUARD", keyplex.LevelRead)))
	try(nil)

	s.must(s.Admin.DeleteDataSet(s.ctx, "ADMIN.GUARD"))
	s.refused(s.Admin.DestroyKey(s.ctx, "GUARD"), codes.InUse, "ADMIN.GUARD on tape GUARD")
	s.must(errOf(s.Admin.ForgetTapes(s.ctx, "ADMIN.GUARD")))
	try(codes.Denied)
	s.must(errOf(s.Admin.Grant(s.ctx, "EVE", names.ClassFacility, "KEYPLEX.FOREIGN.CELL", keyplex.LevelRead)))
	try(nil)

	// That authority does not reach a cell that the catalog knows, however it is dressed.
	known, err := encrypta.Parse(s.put("ADMIN.KNOWN", nil, o).Cell)
	s.must(err)
	known.NoPrefixes = true
	s.refused(errOf(eve.ConnectCipher(s.ctx, known.Bytes())), codes.NoDataSetAuthority)
	racf("PERMIT GUARD CLASS(CSFKEYS) ID(EVE) DELETE WHEN(CRITERIA(SMS(DSENCRYPTION)))")
	try(codes.NoKeyAuthority)
}
