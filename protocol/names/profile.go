package names

import (
	"slices"
	"strings"

	"github.com/keyplex/keyplex/protocol/codes"
)

// Class is a kind of protected resource.
type Class string

// The classes that Keyplex checks.
const (
	ClassDataSet   Class = "DATASET"
	ClassKeys      Class = "CSFKEYS"
	ClassFacility  Class = "FACILITY"
	ClassXFacility Class = "XFACILIT"
	ClassServices  Class = "CSFSERV"
	ClassTokens    Class = "CRYPTOZ"
	ClassRings     Class = "RDATALIB"
)

// Classes returns the classes that Keyplex checks.
func Classes() []Class {
	return []Class{ClassDataSet, ClassKeys, ClassFacility, ClassXFacility, ClassServices, ClassTokens, ClassRings}
}

// Checked reports whether Keyplex acts on the class's profiles. It only stores the others'.
func (c Class) Checked() bool { return slices.Contains(Classes(), c) }

var classGrammar = grammar{"class", 8, letters, letters + digits, "use 1 to 8 letters and digits, such as FACILITY"}

// ParseAnyClass checks the spelling of a class that Keyplex may only store.
func ParseAnyClass(s string) (Class, error) { return parseAs[Class](classGrammar, s) }

// ParseClass checks the name of a class that Keyplex checks.
func ParseClass(s string) (Class, error) {
	class := Class(Fold(s))
	if !class.Checked() {
		return "", codes.Invalid.Because("there is no class %.80q", s).Try("use one of %s", Classes())
	}
	return class, nil
}

// Profile names a security profile: one resource, or a pattern in which % is
// one character, * is the rest of a part, and ** is any number of parts.
type Profile string

const resourceCharacters = letters + digits + "-_.+/:=%*"

var (
	dataSetProfileGrammar = grammar{
		"profile name", 44, letters, dataSetGrammar.rest + "%*",
		"use a data set name, with %, * or ** after its first part if you like, such as ADMIN.PAY.**",
	}
	resourceProfileGrammar = grammar{
		"profile name", 246, resourceCharacters, resourceCharacters,
		"use a resource's name, with %, * or ** if you like, such as PAYROLL.**",
	}
)

// ParseProfile checks the name of a profile of the class.
func ParseProfile(class Class, s string) (Profile, error) {
	g := resourceProfileGrammar
	switch {
	case class == ClassDataSet:
		g = dataSetProfileGrammar
	case !class.Checked():
		g.rest += "&!?<>|~" // & starts a RACF variable, which a class that is checked could not honor
		g.first = g.rest
	}
	name, err := g.parse(s)
	if err != nil {
		return "", err
	}
	if strings.Count(name, "**") > 1 {
		return "", g.refuse(s, "has ** twice")
	}
	qualifiers := strings.Split(name, ".")
	for _, q := range qualifiers {
		if q != "**" && strings.Contains(strings.TrimSuffix(q, "*"), "*") {
			return "", g.refuse(s, "has a * that does not end its part, in %s", q)
		}
	}
	if class == ClassDataSet {
		if Profile(qualifiers[0]).Generic() {
			return "", g.refuse(s, "has a pattern in its first part")
		}
		if err := g.checkQualifiers(name); err != nil {
			return "", err
		}
	}
	return Profile(name), nil
}

// Generic reports whether the name is a pattern.
func (p Profile) Generic() bool { return strings.ContainsAny(string(p), "%*") }

// Condition is what must hold of a request for an entry of a conditional access
// list to count. It is spelled as inside RACF's WHEN().
type Condition string

// DataSetEncryption holds when a key label is used to open a data set.
const DataSetEncryption Condition = "CRITERIA(SMS(DSENCRYPTION))"

// OnSystem returns the condition that holds for requests from an LPAR.
func OnSystem(lpar LPAR) Condition { return Condition("SYSID(" + lpar + ")") }
