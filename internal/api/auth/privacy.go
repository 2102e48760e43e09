package auth

import (
	"slices"
	"strings"
)

// privacyRoles are the names, in upper case, of the roles that may find and erase a person.
type privacyRoles []string

func newPrivacyRoles(names []string) (roles privacyRoles) {
	if len(names) == 0 {
		names = []string{"privacy"}
	}
	for _, name := range names {
		roles = append(roles, foldCase(name))
	}
	return roles
}

// grantedBy reports whether a caller's role is a privacy role. A role for one store never is,
// because finding and erasing a person span all stores.
func (p privacyRoles) grantedBy(role string) bool {
	name, _, everywhere := parseRole(role)
	return everywhere && slices.Contains(p, name)
}

func (p privacyRoles) admit(who identity) (admitted bool, whyNot string) {
	switch {
	case foldCase(who.principal) != principalStaff:
		return false, "the route is closed to a " + foldCase(who.principal) + " principal"
	case !slices.ContainsFunc(who.roles, p.grantedBy):
		return false, "the " + who.rolesSource + " has none of these roles for every store: " + strings.ToLower(strings.Join(p, ", "))
	}
	return true, ""
}
