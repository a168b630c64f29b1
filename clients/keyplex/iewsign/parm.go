package iewsign

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/keyplex/keyplex/protocol/names"
)

// Action is what a job does.
type Action string

// The actions.
const (
	Sign   Action = "SIGN"
	Unsign Action = "UNSIGN"
	Report Action = "REPORT"
)

type state string

const (
	allModules      state = "ALL"
	signedModules   state = "SIGNED"
	unsignedModules state = "UNSIGNED"
)

const (
	maxParm = 1024
	noLimit = math.MaxInt32
)

type parameters struct {
	action             Action
	state              state
	verbose            string
	rc4Limit, rc8Limit int
	level              int
}

func parseParm(parm string, verifying bool) (p parameters, err error) {
	if len(parm) > maxParm {
		return p, say("IEW6001S", "The parameters have %d characters, and may have %d.", len(parm), maxParm).try("give each parameter once")
	}
	for part := range strings.SplitSeq(parm, ",") {
		key, value, _ := strings.Cut(names.Fold(part), "=")
		if strings.TrimSpace(parm) != "" && !p.set(strings.TrimSpace(key), strings.TrimSpace(value)) {
			return parameters{}, say("IEW6002S", "The parameter %.40q is not valid, or is given twice.", part).
				try("use Action=Sign|Unsign|Report, State=All|Signed|Unsigned, Verbose=Yes|No, ReportLevel=1|2|3, RC4LIM=n and RC8LIM=n")
		}
	}
	switch {
	case p.action == "":
		return p, say("IEW6003S", "No action is given.").try("give --action sign, unsign or report")
	case verifying && (p.action != Report || p.level != 0 && p.level < 3):
		return parameters{}, say("IEW6002S", "Only a report of level 3 verifies signatures.").try("give --action report, and leave the level out")
	case verifying:
		p.level = 3
	case p.action == Unsign:
		p.state = signedModules
	}
	if p.action != Report {
		p.rc8Limit = cmp.Or(p.rc8Limit, 1)
	}
	p.state, p.verbose, p.level = cmp.Or(p.state, allModules), cmp.Or(p.verbose, "NO"), cmp.Or(p.level, 1)
	p.rc4Limit, p.rc8Limit = cmp.Or(p.rc4Limit, noLimit), cmp.Or(p.rc8Limit, noLimit)
	return p, nil
}

func (p *parameters) set(key, value string) bool {
	switch key {
	case "ACTION":
		return setWord(&p.action, value, Sign, Unsign, Report)
	case "STATE":
		return setWord(&p.state, value, allModules, signedModules, unsignedModules)
	case "VERBOSE":
		return setWord(&p.verbose, value, "YES", "NO")
	case "RC4LIM":
		return setNumber(&p.rc4Limit, value, noLimit)
	case "RC8LIM":
		return setNumber(&p.rc8Limit, value, noLimit)
	case "REPORTLEVEL":
		return setNumber(&p.level, value, 3)
	}
	return false
}

func setWord[Word ~string](field *Word, value string, allowed ...Word) bool {
	fresh := *field == ""
	*field = Word(value)
	return fresh && slices.Contains(allowed, *field)
}

func setNumber(field *int, value string, most int) bool {
	fresh := *field == 0
	*field, _ = strconv.Atoi(value) // zero or out of range if it is no number
	return fresh && *field >= 1 && *field <= most
}

func (p parameters) String() string {
	return fmt.Sprintf("ACTION=%s,STATE=%s,VERBOSE=%s,RC4LIM=%d,RC8LIM=%d,REPORTLEVEL=%d", p.action, p.state, p.verbose, p.rc4Limit, p.rc8Limit, p.level)
}
