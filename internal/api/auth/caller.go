package auth

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
)

const (
	methodToken   = "token"
	methodOIDC    = "oidc"
	methodGateway = "gateway"

	principalStaff   = "STAFF"
	principalSystem  = "SYSTEM"
	principalService = "SERVICE"
)

// Caller is who sent a request. The zero Caller may do nothing.
type Caller struct {
	// ID is a token's name or a user's id. It is safe to log: a principal who
	// may be a customer is called "(not staff)".
	ID string
	// Method is "token", "oidc", "gateway" or "link".
	Method string
	// Link is set for the holder of a link. ID is then that of the link's issuer.
	Link *Link
	// DenialReason explains what the credential grants or lacks, for use when a request is refused.
	// It is safe to show to the caller.
	DenialReason string
	// PublishDenialReason is DenialReason for a request that sends events.
	PublishDenialReason string
	// PrivacyDenialReason is DenialReason for a request that finds or erases a person.
	PrivacyDenialReason string

	actorType event.ActorType // empty for a caller who may be a customer

	everywhere access
	stores     map[uuid.UUID]access

	publishesEverywhere bool
	publishesTo         map[uuid.UUID]bool

	handlesPrivacy bool
}

// access is a level of permission. The levels are ordered, so a caller who may
// export may also read.
type access int

const (
	none access = iota
	read
	export
)

// CanRead reports whether the caller may query the store's events.
func (c *Caller) CanRead(store uuid.UUID) bool { return max(c.everywhere, c.stores[store]) >= read }

// CanExport reports whether the caller may export the store's events.
func (c *Caller) CanExport(store uuid.UUID) bool { return max(c.everywhere, c.stores[store]) >= export }

// CanPublish reports whether the caller may send events of the store.
func (c *Caller) CanPublish(store uuid.UUID) bool {
	return c.publishesEverywhere || c.publishesTo[store]
}

// PublishesAny reports whether the caller may send events of at least one store.
func (c *Caller) PublishesAny() bool { return c.publishesEverywhere || len(c.publishesTo) > 0 }

// HandlesPrivacy reports whether the caller may find, copy and erase a person's data in every store.
func (c *Caller) HandlesPrivacy() bool { return c.handlesPrivacy }

// ReadsAll reports whether the caller may read every store.
func (c *Caller) ReadsAll() bool { return c.everywhere >= read }

// ExportsAllItReads reports whether the caller may export every store that they may read.
func (c *Caller) ExportsAllItReads() bool {
	return c.everywhere == export || c.everywhere == none && !slices.Contains(slices.Collect(maps.Values(c.stores)), read)
}

// Stores returns, in order, the stores that the caller's roles name and let
// them read. A caller who ReadsAll may read others too.
func (c *Caller) Stores() []uuid.UUID {
	return slices.SortedFunc(maps.Keys(c.stores), func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) })
}

// identity is what a verified credential says about its bearer.
type identity struct {
	id, method, principal string
	roles                 []string
	// principalSource and rolesSource name a claim or header, as in "roles claim".
	principalSource, rolesSource string
}

// policy says what each role allows, by the role's name in upper case.
type policy struct {
	access     map[string]access
	publishers []string
	privacy    privacyRoles
}

func newPolicy(settings Settings) policy {
	readers, exporters := settings.ReadRoles, settings.ExportRoles
	if len(readers) == 0 {
		readers = []string{"viewer"}
	}
	if len(exporters) == 0 {
		exporters = []string{"compliance"}
	}
	p := policy{access: map[string]access{}, privacy: newPrivacyRoles(settings.PrivacyRoles)}
	for _, name := range settings.PublishRoles {
		p.publishers = append(p.publishers, foldCase(name))
	}
	if len(p.publishers) == 0 {
		p.publishers = []string{"PUBLISHER"}
	}
	for _, name := range readers {
		p.access[foldCase(name)] = read
	}
	for _, name := range exporters {
		p.access[foldCase(name)] = export
	}
	return p
}

func (p policy) caller(who identity) *Caller {
	maxAccess, actorType := read, event.ActorSystem
	switch foldCase(who.principal) {
	case principalStaff:
		maxAccess, actorType = export, event.ActorStaff
	case principalSystem, principalService:
	default:
		why := who.whyNotStaff()
		return &Caller{ID: "(not staff)", Method: who.method, DenialReason: why, PublishDenialReason: why, PrivacyDenialReason: why}
	}
	caller := &Caller{ID: who.id, actorType: actorType, Method: who.method, DenialReason: p.denialReason(who, maxAccess), stores: map[uuid.UUID]access{}, publishesTo: map[uuid.UUID]bool{}}
	caller.PublishDenialReason = "the " + who.rolesSource + " has none of the roles that publish: " + strings.ToLower(strings.Join(p.publishers, ", "))
	caller.handlesPrivacy, caller.PrivacyDenialReason = p.privacy.admit(who)
	for _, role := range who.roles {
		name, store, everywhere := parseRole(role)
		allowed, publishes := min(p.access[name], maxAccess), slices.Contains(p.publishers, name)
		if everywhere {
			caller.everywhere, caller.publishesEverywhere = max(caller.everywhere, allowed), caller.publishesEverywhere || publishes
			continue
		}
		if allowed > none {
			caller.stores[store] = max(caller.stores[store], allowed)
		}
		if publishes {
			caller.publishesTo[store] = true
		}
	}
	return caller
}

func (who identity) whyNotStaff() string {
	if who.principal != "" {
		return fmt.Sprintf("the %s is %.40q, not STAFF, SYSTEM or SERVICE", who.principalSource, who.principal)
	}
	why := "the credential has no " + who.principalSource + " with one value"
	if who.method == methodOIDC {
		why += " (add that claim at the issuer or, if the issuer has no customers, set api.auth.oidc.assume_staff)"
	}
	return why
}

func (p policy) denialReason(who identity, maxAccess access) string {
	if !slices.ContainsFunc(who.roles, func(role string) bool { return role != "" }) {
		why := "the credential has no " + who.rolesSource + ", or an empty one"
		if who.method == methodOIDC {
			why += " (grant a role at the issuer, or name the right claim in api.auth.oidc.claims.roles)"
		}
		return why
	}
	var readers, exporters []string
	for _, name := range slices.Sorted(maps.Keys(p.access)) {
		if p.access[name] == export {
			exporters = append(exporters, strings.ToLower(name))
		} else {
			readers = append(readers, strings.ToLower(name))
		}
	}
	why := fmt.Sprintf("the %s has no such role (roles that read: %s; roles that also export: %s)",
		who.rolesSource, strings.Join(readers, ", "), strings.Join(exporters, ", "))
	if maxAccess < export {
		why += ", or the route is closed to a " + foldCase(who.principal) + " principal, which may not export"
	}
	return why
}

// parseRole reads ROLE or ROLE@STORE, where the store is a UUID or a name. A role with an invalid
// store gets a name that no role can have: it must never be mistaken for a role on all stores.
func parseRole(role string) (name string, store uuid.UUID, everywhere bool) {
	name, scope, scoped := strings.Cut(role, "@")
	if !scoped {
		return foldCase(name), uuid.Nil, true
	}
	store, ok := event.ParseStore(scope)
	if !ok {
		return "@", uuid.Nil, false
	}
	return foldCase(name), store, false
}

// foldCase upper-cases only ASCII, since Unicode's rules would turn "ſtaff" into STAFF.
func foldCase(name string) string {
	return strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' {
			return r - 'a' + 'A'
		}
		return r
	}, strings.TrimSpace(name))
}
