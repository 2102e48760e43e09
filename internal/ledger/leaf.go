// Package ledger defines what is hashed and signed: leaves, trees, checkpoints,
// erasure seals and receipts. It does no I/O. docs/ledger-format.md describes the
// formats. A change that alters the hash or signature of anything already stored
// needs a new Format.
package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
)

const (
	// Version is the first byte of a leaf, and stands for the leaf's layout. Both formats have the
	// same layout, so a tree can mix them, and a signer need not know which format a leaf has.
	Version = 1
	// EntrySize is the length of an Entry.
	EntrySize = 8 + 16 + sha256.Size
	// SaltSize is the length of a commitment's salt.
	SaltSize = 16
)

// Format is the way in which an event is hashed into its entry.
type Format int16

// The formats.
const (
	// Format1 has one commitment, to a customer's id, address and user agent.
	Format1 Format = 1
	// Format2 has a commitment to each removable field.
	Format2 Format = 2
)

// Hash is a SHA-256 hash.
type Hash = [sha256.Size]byte

// Row is a stored event with what the ledger keeps beside it.
type Row struct {
	event.Event
	LeafIndex   int64
	Salt        []byte   // nil once a field has been removed
	Commitment  []byte   // in format 1, if the event needed one when it was stored
	ErasureSeal []byte   // in format 1, once erased
	Removal     *Removal // in format 2, once a field has been removed
}

// NewRow returns the row that stores an event in a format. The salt is SaltSize random bytes.
func NewRow(e *event.Event, format Format, salt []byte) Row {
	r := Row{Event: *e}
	if format == Format2 {
		r.Salt = salt
		if e.Removed != nil { // Only blank fields may be listed, each once and in order.
			removed := r.Removed() & removableFrom(e) &^ Held(e)
			removed.Blank(&r.Event)
			r.Event.Removed = removed.Names()
		}
		if r.TargetID == "" && r.salted() == 0 { // Most events have a target, which settles it quickly.
			r.Salt = unusedSalt[:]
		}
		return r
	}
	if e.Removed != nil {
		r.Repairs, r.Event.Removed = withRemovalRepairs(e), nil
	}
	if NeedsCommitment(e) {
		commitment := Commit(salt, e)
		r.Salt, r.Commitment = salt, commitment[:]
	}
	return r
}

// withRemovalRepairs returns an event's repairs with one more for each removed field, because format
// 1 has no other way to show that a field was left out. An anonymised actor shows by its id.
func withRemovalRepairs(e *event.Event) []event.Repair {
	repairs, removed := slices.Clip(e.Repairs), Removed(e)&^ActorFields
	for _, spec := range &eventfield.Table {
		if removed&FieldNamed(spec.Name) != 0 {
			repairs = append(repairs, event.Repair{Field: spec.Name, Problem: "removed"})
		}
	}
	return repairs
}

// Format returns the row's format. The entry covers the format, so a row that is made to look like
// the other format no longer matches its leaf.
func (r *Row) Format() Format {
	if r.Removal != nil || r.Salt != nil && r.Commitment == nil {
		return Format2
	}
	return Format1
}

// Month returns the start of t's UTC month.
func Month(t time.Time) time.Time {
	year, month, _ := t.UTC().Date()
	return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
}

// NeedsCommitment reports whether the event has fields that a plain erasure removes.
func NeedsCommitment(e *event.Event) bool {
	return e.ActorType == event.ActorCustomer && e.ActorID != event.Anonymised
}

// Commit returns the commitment of format 1. It binds the erasable fields to a salt, without
// which they cannot be guessed back from the result.
func Commit(salt []byte, e *event.Event) Hash {
	b := make([]byte, 0, 1024)
	b = appendField(b, "auditpipe/v1/commitment")
	b = appendField(b, salt)
	b = appendField(b, e.ActorID)
	b = appendField(b, e.IPAddress)
	b = appendField(b, e.UserAgent)
	return sha256.Sum256(b)
}

// bodyOfFormat1 returns the hash of the row's fields. With a commitment, the erasable fields are
// left out, so the hash is the same before and after an erasure.
func (r *Row) bodyOfFormat1() Hash {
	e, commitment := &r.Event, r.Commitment
	actorID, address, agent := e.ActorID, e.IPAddress, e.UserAgent
	if len(commitment) > 0 {
		actorID, address, agent = "", "", ""
	}
	b := make([]byte, 0, 4096)  // on the stack, and enough for most events
	b = appendField(b, e.ID[:]) // so that two events with equal content have different hashes
	b = appendField(b, commitment)
	// The order of these fields is frozen by format 1, so it is written out here and
	// does not come from internal/eventfield.
	for _, field := range [...]string{
		actorID, address, agent, string(e.ActorType), e.Action, e.TargetType, e.TargetID,
		e.ServiceName, e.TraceID, string(e.Outcome), string(e.Severity), e.Reason, e.Description,
		string(e.Category), e.DataClass, e.CorrelationID, e.ImpersonatedBy,
	} {
		b = appendField(b, field)
	}
	b = appendField(b, e.BeforeState)
	b = appendField(b, e.AfterState)
	b = appendField(b, e.Metadata)
	b = appendRoles(b, e.ActorRoles)
	b = appendRepairs(b, e.Repairs)
	// A field that is added to the event goes here and at the end of format 2's body, and only
	// when it is not empty, so that stored leaves keep their hashes. Append its name before its
	// value, or a value could be moved unnoticed from one such field to another.
	return sha256.Sum256(b)
}

func appendRoles(b []byte, roles []string) []byte {
	b = appendLength(b, len(roles))
	for _, role := range roles {
		b = appendField(b, role)
	}
	return b
}

func appendRepairs(b []byte, repairs []event.Repair) []byte {
	b = appendLength(b, len(repairs))
	for _, r := range repairs {
		b = appendField(b, r.Field)
		b = appendField(b, r.Problem)
		b = appendField(b, r.Sent)
	}
	return b
}

func appendLength(b []byte, n int) []byte { return binary.BigEndian.AppendUint32(b, uint32(n)) }

func appendField[T ~string | ~[]byte](b []byte, field T) []byte {
	return append(appendLength(b, len(field)), field...)
}

// Entry is the part of a leaf that is stored: the event's time and id, in the
// clear, and the hash of everything else.
type Entry [EntrySize]byte

// Entry returns the entry that the row's present content gives.
func (r *Row) Entry() (entry Entry) {
	var body Hash
	if r.Format() == Format2 {
		body = r.bodyOfFormat2()
	} else {
		body = r.bodyOfFormat1()
	}
	binary.BigEndian.PutUint64(entry[:], uint64(r.OccurredAt.UnixMicro()))
	copy(entry[8:], r.ID[:])
	copy(entry[entryHashAt:], body[:])
	return entry
}

// OccurredAt returns the event's time.
func (e *Entry) OccurredAt() time.Time {
	return time.UnixMicro(int64(binary.BigEndian.Uint64(e[:8]))).UTC()
}

// EventID returns the event's id.
func (e *Entry) EventID() uuid.UUID { return uuid.UUID(e[8:24]) }

// Leaf returns the bytes that the store's Merkle tree holds for the entry.
func (e *Entry) Leaf(store uuid.UUID) []byte {
	leaf := make([]byte, 0, 1+len(store)+EntrySize)
	return append(append(append(leaf, Version), store[:]...), e[:]...)
}
