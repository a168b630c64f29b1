package approval

import (
	"fmt"
	"slices"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

// Founder is the administrator that every cluster starts with.
const Founder names.ID = "ADMIN"

var holders = state.TableAt[names.ID, *record.Holders]("holders/")

// A Person is a user, with the others who may be acting as it. Whoever makes a
// credential for a user can keep a copy, and so is one of that user's holders.
type Person struct {
	ID      names.ID
	holders []names.ID
	// founded says that the founder is a holder from when approvals were off. That alone
	// does not link two users, or no cluster could have its first two administrators.
	founded bool
}

// PersonOf returns who may be acting as a user.
func PersonOf(r cluster.Reader, id names.ID) Person { return personOf(id, holdersOf(r, id)) }

// LastPersonOf is [PersonOf] for a user that has learned a secret. If that user has been
// deleted since, those who could act as it may still know the secret, so they still count.
func LastPersonOf(r cluster.Reader, id names.ID) Person { return personOf(id, holders.Get(r, id)) }

func personOf(id names.ID, stored *record.Holders) Person {
	p := Person{ID: id, founded: stored.GetFounder()}
	for _, holder := range stored.GetIds() {
		p.holders = append(p.holders, names.ID(holder))
	}
	return p
}

// holdersOf returns an empty record if the user's credentials have all been replaced since it was stored.
func holdersOf(r cluster.Reader, id names.ID) *record.Holders {
	epoch := state.Users.Get(r, id).GetEpoch()
	if stored := holders.Get(r, id); stored != nil && stored.GetEpoch() == epoch {
		return stored
	}
	return &record.Holders{Epoch: epoch}
}

// Holders returns the other users who may have a credential of this one.
func (p Person) Holders() []names.ID {
	if p.founded && !slices.Contains(p.holders, Founder) {
		return append([]names.ID{Founder}, p.holders...)
	}
	return p.holders
}

// Link says why two users may be one person, or is empty if they are taken for two.
func (p Person) Link(other Person) string {
	mine, theirs := p.Holders(), other.Holders()
	switch {
	case p.ID == other.ID:
		return "they are one user"
	case slices.Contains(mine, other.ID):
		return fmt.Sprintf("%s was enrolled by or through %s", p.ID, other.ID)
	case slices.Contains(theirs, p.ID):
		return fmt.Sprintf("%s was enrolled by or through %s", other.ID, p.ID)
	}
	for _, holder := range mine {
		counts := slices.Contains(p.holders, holder) || slices.Contains(other.holders, holder)
		if counts && slices.Contains(theirs, holder) {
			return fmt.Sprintf("%s and %s were both enrolled by or through %s", p.ID, other.ID, holder)
		}
	}
	return ""
}

// AddHolder notes that one user has made a credential for another, or the means to get one.
// It is to be called whether or not approvals are on, and after the user's record is stored.
func AddHolder(tx *cluster.Tx, user, maker names.ID) {
	if user == maker {
		return
	}
	stored, through := holdersOf(tx, user), PersonOf(tx, maker)
	added := through.holders
	if maker == Founder && !IsOn(tx) {
		stored.Founder = true
	} else {
		added = append(added, maker)
	}
	stored.Founder = stored.GetFounder() || through.founded
	for _, holder := range added {
		if holder != user {
			stored.Ids = append(stored.Ids, string(holder))
		}
	}
	slices.Sort(stored.Ids)
	stored.Ids = slices.Compact(stored.Ids)
	holders.PutIfChanged(tx, user, stored)
}

// Circle returns the users that may be the same person as one, itself first.
// Its time grows with the number of users.
func Circle(r cluster.Reader, id names.ID) []names.ID {
	circle, self := []names.ID{id}, PersonOf(r, id)
	// Both tables are read as ranges, so that a transaction does not depend on each user apart.
	held := slices.Collect(holders.Keys(r))
	for other := range state.Users.Keys(r) {
		_, isHeld := slices.BinarySearch(held, other)
		if other != id && (isHeld || slices.Contains(self.Holders(), other)) && self.Link(PersonOf(r, other)) != "" {
			circle = append(circle, other)
		}
	}
	return circle
}

// IsAdministrator reports whether a user can approve requests.
func IsAdministrator(user *record.User) bool { return user.GetSpecial() && !user.GetRevoked() }

// Administrators returns those who can approve requests, and have a credential to do it with.
// Its time grows with the number of users.
func Administrators(r cluster.Reader) []Person {
	var all []Person
	for id, user := range state.Users.All(r) {
		if IsAdministrator(user) && canSignIn(r, id) {
			all = append(all, PersonOf(r, id))
		}
	}
	return all
}

// canSignIn reports whether a user has a valid profile, since no other credential can
// approve. One from the first release is known once it has been used.
func canSignIn(r cluster.Reader, id names.ID) bool {
	isValid := func(c *record.Credential) bool {
		return c.GetKind() == credential.Certificate && time.Now().Before(credential.Ends(c))
	}
	for token := ""; ; {
		page, next := credential.Page(r, id, token)
		if slices.ContainsFunc(page, isValid) {
			return true
		}
		if token = next; token == "" {
			return false
		}
	}
}

// CheckEnough refuses a state in which no request could ever be approved.
func CheckEnough(r cluster.Reader) error {
	people, administrators := Needed(r)+1, Administrators(r)
	budget := searchBudget
	if !IsOn(r) || hasSeparate(administrators, people, &budget) {
		return nil
	}
	cause := fmt.Sprintf("approvals by %d take %[1]d administrators who are separate people", people)
	if len(administrators) >= people {
		return codes.NotReady.Because("%s, and %s", cause, firstLink(administrators)).
			Try("have the one who was enrolled run: keyplex profile claim")
	}
	return codes.NotReady.Because("%s, and there would be only %d with a valid profile", cause, len(administrators)).
		Try("first add one with keyplex user enroll NAME --special, and have it run: keyplex profile claim")
}

// searchBudget bounds the comparisons of hasSeparate, whose worst case is exponential.
const searchBudget = 1 << 20

// hasSeparate reports whether it finds n of the people of whom no two are linked.
func hasSeparate(people []Person, n int, budget *int) bool {
	if n == 0 {
		return true
	}
	for i := 0; len(people)-i >= n && *budget > 0; i++ {
		rest := slices.DeleteFunc(
			slices.Clone(people[i+1:]),
			func(other Person) bool { return people[i].Link(other) != "" },
		)
		*budget -= len(people) - i
		if hasSeparate(rest, n-1, budget) {
			return true
		}
	}
	return false
}

func firstLink(people []Person) string {
	for i, p := range people {
		for _, other := range people[:i] {
			if link := p.Link(other); link != "" {
				return link
			}
		}
	}
	return "there are too few"
}
