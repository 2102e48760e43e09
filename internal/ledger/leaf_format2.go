package ledger

import (
	"crypto/sha256"

	"github.com/auditpipe/auditpipe/event"
)

// withheld stands in the body for a field that was removed before the event was stored. No
// commitment has its length.
const withheld = "\x00"

// unusedSalt is the salt of a row that has no field to commit to. The entry does not depend on such
// a row's salt, so a random salt could be changed unnoticed.
var unusedSalt [SaltSize]byte

// deriveSalt returns the salt of one field. The result reveals neither the row's salt nor the salt
// of another field.
func deriveSalt(rowSalt []byte, field Fields) [SaltSize]byte {
	b := make([]byte, 0, sha256.BlockSize)
	b = appendField(b, "auditpipe/v2/salt")
	b = appendField(b, rowSalt)
	sum := sha256.Sum256(append(b, field.name()...))
	return [SaltSize]byte(sum[:])
}

// fieldSalt returns the salt of a field that has not been removed.
func (r *Row) fieldSalt(field Fields) (salt [SaltSize]byte) {
	if r.Removal == nil {
		return deriveSalt(r.Salt, field)
	}
	copy(salt[:], r.Removal.Salts[field.name()])
	return salt
}

// commit binds one field's value to a salt, without which the value cannot be guessed back from
// the result. It uses scratch as working memory.
func commit(scratch []byte, salt [SaltSize]byte, field Fields, e *event.Event) Hash {
	return sha256.Sum256(field.appendValue(appendField(scratch[:0], salt[:]), e))
}

// bodyOfFormat2 returns the hash of the row's fixed fields and of a commitment to each removable
// field. A removal leaves the hash as it was.
func (r *Row) bodyOfFormat2() Hash {
	e := &r.Event
	b, scratch := make([]byte, 0, 1024), make([]byte, 0, 4096) // on the stack, and enough for most events
	// A body of format 1 starts with the length 16, so no body belongs to both formats.
	b = appendField(b, "auditpipe/v2/body")
	b = appendField(b, e.ID[:])
	for _, field := range [...]string{
		string(e.ActorType), e.Action, e.TargetType, e.ServiceName, string(e.Outcome), string(e.Severity), string(e.Category), e.DataClass,
	} {
		b = appendField(b, field)
	}
	removable, removed := removableFrom(e), r.Removed()
	for field := range AllFields.All() {
		switch {
		case !removable.Has(field):
			b = appendField(b, *field.text(e))
		case removed.Has(field) && r.Removal.commitment(field) != nil:
			b = appendField(b, r.Removal.commitment(field))
		case removed.Has(field):
			b = appendField(b, withheld)
		case field.isEmpty(e):
			b = appendField(b, "")
		default:
			commitment := commit(scratch, r.fieldSalt(field), field, e)
			b = appendField(b, commitment[:])
		}
	}
	return sha256.Sum256(b)
}
