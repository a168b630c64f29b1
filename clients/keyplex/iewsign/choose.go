package iewsign

import (
	"slices"

	"github.com/keyplex/keyplex/protocol/loadmod"
)

// A selection is the list of modules after each of IBM's steps.
type selection struct {
	include, exclude                    filter
	inState, afterInclude, afterExclude []loadmod.Module
}

func (r *run) choose() (_ []loadmod.Module, err error) {
	var s selection
	if s.include, err = readFilter("INCLUDE", r.Include); err != nil {
		return nil, err
	}
	if s.exclude, err = readFilter("EXCLUDE", r.Exclude); err != nil {
		return nil, err
	}
	for _, member := range r.in.Members {
		m := loadmod.Of(member)
		remarks, usable := examine(m)
		for _, remark := range remarks {
			if err := r.count(remark); err != nil {
				return nil, err
			}
		}
		if usable && (r.parameters.state == allModules || m.Signed() == (r.parameters.state == signedModules)) {
			s.inState = append(s.inState, m)
		}
	}
	s.afterInclude = slices.DeleteFunc(slices.Clone(s.inState), func(m loadmod.Module) bool { return s.include.given && !s.include.matches(m) })
	s.afterExclude = slices.DeleteFunc(slices.Clone(s.afterInclude), s.exclude.matches)
	if r.selection, r.Selected = &s, len(s.afterExclude); r.Selected == 0 {
		return nil, say("IEW6013S", "No load module is selected: %d have STATE=%s, and INCLUDE and EXCLUDE leave none.", len(s.inState), r.parameters.state).
			try("see keyplex lib list %s", r.Infile[0])
	}
	return s.afterExclude, nil
}

// examine returns what there is to say of a member, selected or not.
func examine(m loadmod.Module) (remarks []Message, usable bool) {
	if m.Orphan() {
		for _, e := range m.Entries {
			remarks = append(remarks, say("IEW6010E", "Alias %s in INFILE is an orphan: its module was deleted, or linked again without it.", e.Name).
				try("delete the alias, or raise RC8LIM to go on and leave it as it is"))
		}
		return remarks, false
	}
	switch m.Kind() {
	case loadmod.Data:
		return []Message{say("IEW6007W", "%s in INFILE is left out: it is not a load module.", m.Name())}, false
	case loadmod.Overlay:
		return []Message{say("IEW6008W", "%s in INFILE is left out: an overlay module cannot be signed.", m.Name())}, false
	case loadmod.NoText:
		return []Message{say("IEW6009W", "%s in INFILE is left out: it has no text.", m.Name())}, false
	case loadmod.Program:
	}
	for _, e := range m.Entries[1:] {
		if former, renamed := m.FormerName(e); renamed {
			remarks = append(remarks, say("IEW6011W", "The module of alias %s in INFILE has been renamed from %s to %s.", e.Name, former, m.Name()))
		}
	}
	return remarks, true
}
