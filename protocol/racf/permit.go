package racf

import (
	"cmp"

	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Permit is PERMIT. It resets, then copies from the model, then sets or deletes entries.
type Permit struct {
	isCommand
	Profiles
	IDs []names.ID
	// Level is ACCESS, or zero for DELETE.
	Level keyplexv1.Level
	// When has one condition for each entry of an ID. With none, the standard list is meant.
	When  []names.Condition
	Reset Lists
	From  Model
}

// Lists says which of a profile's access lists RESET empties, if any.
type Lists string

// The values of RESET.
const (
	BothLists       Lists = "ALL"
	StandardList    Lists = "STANDARD"
	ConditionalList Lists = "WHEN"
)

func (p *parser) permit() Command {
	c := &Permit{Profiles: Profiles{Class: names.ClassDataSet}}
	var deleting bool
	profiles := p.positional("a profile name")
	from, readModel := p.model(&c.From)
	p.options(keywords{
		"CLASS":  func(o *operand) { c.Class = p.class(p.value(o)) },
		"ID":     nameList(p, &c.IDs, parseIDOrEveryone),
		"ACCESS": oneOf(p, &c.Level, levels),
		"DELETE": sets(p, &deleting, true),
		"WHEN":   func(o *operand) { c.When = p.conditions(o) },
		"RESET": func(o *operand) {
			if c.Reset = BothLists; o.parenthesized {
				oneOf(p, &c.Reset, themselves(BothLists, StandardList, ConditionalList))(o)
			}
		},
	}, from, implied("GENERIC"), p.skipped("VOLUME"), p.directed())
	c.Names = p.profileNames(c.Class, profiles...)
	readModel(c.Class)

	given := c.Level != keyplexv1.Level_LEVEL_UNSPECIFIED
	if deleting && given {
		p.fail(p.verb, "expected ACCESS or DELETE, not both")
	}
	if given || deleting || c.When != nil || c.Reset == "" && c.From.Name == "" {
		p.require(c.IDs != nil, p.verb, "ID(name)")
	}
	if !deleting {
		c.Level = cmp.Or(c.Level, keyplexv1.Level_LEVEL_READ)
	}
	return c
}

func (p *parser) conditions(when *operand) (all []names.Condition) {
	var criterion names.Condition
	sms := keywords{"SMS": oneOf(p, &criterion, map[string]names.Condition{"DSENCRYPTION": names.DataSetEncryption})}
	p.bind(when, keywords{
		"CRITERIA": func(o *operand) {
			p.bind(o, sms, p.refused("SQLROLE SERVICE"))
			p.require(criterion != "", o, "SMS(DSENCRYPTION)")
			all = append(all, criterion)
		},
		"SYSID": func(o *operand) {
			for _, lpar := range checked(p, names.ParseLPAR, p.values(o)...) {
				all = append(all, names.OnSystem(lpar))
			}
		},
	}, p.refused("APPCPORT CONSOLE JESINPUT PROGRAM SERVAUTH TERMINAL DAYS TIME"))
	p.require(all != nil, when, "CRITERIA or SYSID")
	return all
}
