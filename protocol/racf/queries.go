package racf

import (
	"slices"

	"github.com/keyplex/keyplex/protocol/names"
)

// The classes in which SEARCH finds users and groups.
const (
	ClassUser  names.Class = "USER"
	ClassGroup names.Class = "GROUP"
)

// ListProfiles is LISTDSD and RLIST. With neither names nor prefixes, it means
// the issuer's own data sets.
type ListProfiles struct {
	isQuery
	Profiles
	// Prefixes select all the profiles whose names start so.
	Prefixes []string
}

// Search is SEARCH.
type Search struct {
	isQuery
	Class names.Class
	// Prefix and Infix are the two strings of MASK.
	Prefix, Infix string
	// Filter is a pattern that the names match, if it is not empty.
	Filter names.Profile
	// Generic, if given, keeps to the patterns or to the others.
	Generic *bool
}

// SetOptions is SETROPTS. Unless it lists, the classes are all that it can change.
type SetOptions struct {
	isCommand
	Activate, Deactivate []names.Class
	List                 bool
}

// ListOptions is SETROPTS LIST by itself.
type ListOptions struct{ isQuery }

// A listing always shows what these ask for, or has no such thing to show.
const detail = "ALL AUTHUSER GENERIC NOGENERIC HISTORY STATISTICS NORACF NOYOURACC"

func parsePrefix(s string) (string, error) {
	prefix, err := names.ParseProfile("", s)
	return string(prefix), err
}

func (p *parser) listDataSets() Command {
	c := &ListProfiles{Profiles: Profiles{Class: names.ClassDataSet}}
	p.options(keywords{
		"DATASET": func(o *operand) { c.Names = p.profileNames(c.Class, p.values(o)...) },
		"PREFIX":  func(o *operand) { c.Prefixes = append(c.Prefixes, checked(p, parsePrefix, p.values(o)...)...) },
		"ID": func(o *operand) {
			for _, id := range checked(p, names.ParseID, p.values(o)...) {
				c.Prefixes = append(c.Prefixes, string(id)+".")
			}
		},
	}, implied(detail+" DFP"), p.skipped("DSNS VOLUME CSDATA TME"), p.directed())
	return c
}

func (p *parser) listResources() Command {
	c := &ListProfiles{Profiles: p.profiles()}
	if slices.Contains(c.Names, "*") {
		c.Names, c.Prefixes = nil, []string{""}
	}
	p.options(implied(detail+" ICSF"), p.directed(),
		p.skipped("CDTINFO CFDEF CSDATA DLFDATA EIM ICTX IDTPARMS JES KERB MFPOLICY PROXY RESGROUP SESSION SIGVER SSIGNON STDATA SVFMR TME TVTOC"))
	return c
}

func (p *parser) search() Command {
	c := &Search{Class: names.ClassDataSet}
	p.options(keywords{
		"CLASS":  name(p, &c.Class, names.ParseAnyClass),
		"FILTER": name(p, &c.Filter, func(s string) (names.Profile, error) { return names.ParseProfile("", s) }),
		"MASK": func(o *operand) {
			mask := append(checked(p, parsePrefix, p.values(o)...), "", "")
			if len(o.inner) > 2 {
				p.fail(o, "expected one or two strings for MASK")
			}
			if c.Prefix, c.Infix = mask[0], mask[1]; c.Prefix == "*" {
				c.Prefix = ""
			}
		},
	}, p.toggle("GENERIC", &c.Generic), implied("ALL NOMASK LIST"), p.directed(),
		p.unsupported("AGE CATEGORY CLIST EXPIRES GID LEVEL MODEL NOLIST NONVSAM SECLABEL SECLEVEL TAPE UID USER VOLUME VSAM WARNING"))
	return c
}

func (p *parser) setOptions() Command {
	c := new(SetOptions)
	classes := func(field *[]names.Class) func(*operand) {
		return func(o *operand) {
			for _, v := range p.values(o) {
				if v.word == "*" {
					*field = append(*field, names.Classes()[1:]...) // as in RACF, all but DATASET
				} else {
					*field = append(*field, checked(p, names.ParseAnyClass, v)...)
				}
			}
		}
	}
	p.options(keywords{"CLASSACT": classes(&c.Activate), "NOCLASSACT": classes(&c.Deactivate), "LIST": sets(p, &c.List, true)},
		each("RACLIST NORACLIST GENERIC GENCMD GENLIST NOGENLIST", classes(new([]names.Class))),
		keywords{"REFRESH": sets(p, new(bool), true)},
		implied("EGN GRPLIST PROTECTALL NOADDCREATOR NOADSP NOGLOBAL AUDIT SAUDIT CMDVIOL OPERAUDIT GENERICOWNER NOERASE NOINACTIVE "+
			"NOMLS NOMLACTIVE NOMLQUIET NOMLSTABLE NOSECLABELCONTROL NOCATDSNS"),
		p.skipped("PASSWORD RVARYPW ADDCREATOR ADSP GLOBAL NOPROTECTALL NOAUDIT NOSAUDIT NOCMDVIOL NOOPERAUDIT LOGOPTIONS APPLAUDIT "+
			"STATISTICS NOSTATISTICS INITSTATS NOINITSTATS JES LANGUAGE MODEL NOMODEL PREFIX NOPREFIX REALDSN NOREALDSN RETPD "+
			"SESSIONINTERVAL TAPEDSN NOTAPEDSN KERBLVL ERASE WHEN NOWHEN NOGENERICOWNER"),
		p.refused("NOGENERIC NOGENCMD NOGRPLIST NOEGN INACTIVE CATDSNS TERMINAL MLS MLACTIVE MLQUIET MLSTABLE SECLABELCONTROL"), p.directed())
	if c.List && c.Activate == nil && c.Deactivate == nil {
		return &ListOptions{}
	}
	return c
}
