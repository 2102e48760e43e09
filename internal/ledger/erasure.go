package ledger

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditpipe/auditpipe/event"
)

// Seal signs that the row's fields were removed on request, and puts the seal into the row. The
// seal names no request, so two rows of one person cannot be linked. A nil Signer does nothing.
func (s *Signer) Seal(r *Row) {
	if s == nil {
		return
	}
	seal, text := r.seal()
	signature, err := s.key.Sign(text)
	if err != nil {
		panic(err) // signing with an Ed25519 key in memory cannot fail
	}
	*seal = append(binary.BigEndian.AppendUint32(nil, s.key.KeyHash()), signature...)
}

// seal returns where an erased row keeps its seal, and the text that the seal signs.
func (r *Row) seal() (seal *[]byte, text []byte) {
	if r.Removal != nil {
		return &r.Removal.Seal, r.removalSealText()
	}
	return &r.ErasureSeal, fmt.Appendf(nil, "auditpipe/v1/erasure-seal\n%s\n%s\n%s\n",
		r.StoreID, r.ID, base64.StdEncoding.EncodeToString(r.Commitment))
}

func (k *Keys) sealed(r *Row) bool {
	seal, text := r.seal()
	return len(*seal) >= 4 && slices.ContainsFunc(k.list, func(key note.Verifier) bool {
		return key.KeyHash() == binary.BigEndian.Uint32(*seal) && key.Verify(text, (*seal)[4:])
	})
}

// opensCommitment reports whether the actor id, address, user agent and salt of a row of format 1
// are the ones that were committed to. Only such a row may be sealed: its seal covers the
// commitment, so it is of no use for another customer's row.
func (r *Row) opensCommitment() bool {
	commitment := Commit(r.Salt, &r.Event)
	return bytes.Equal(commitment[:], r.Commitment)
}

// CheckErasable checks the part of a row that its entry does not cover: each field that can be
// removed either opens its commitment, or is blank and sealed. The error wraps ErrUntrusted if
// only the seal is at fault.
func (k *Keys) CheckErasable(r *Row) error {
	check, what := r.checkFormat1, "it was anonymised, and that erasure"
	if r.Format() == Format2 {
		check, what = r.checkFormat2, "it has lost fields, and that removal"
	}
	if err := check(); err != nil {
		return err
	}
	if r.Erased() && !k.sealed(r) {
		return fmt.Errorf("%s is %w", what, ErrUntrusted)
	}
	return nil
}

// checkFormat1 checks what the entry of a row of format 1 does not cover, except the seal.
func (r *Row) checkFormat1() error {
	switch {
	case r.Event.Removed != nil:
		return errors.New("it lists removed fields, which format 1 cannot have")
	case r.Commitment == nil:
		if r.ErasureSeal != nil {
			return errors.New("it has an erasure seal, but nothing to erase")
		}
	case len(r.Commitment) != len(Hash{}):
		return errors.New("its commitment has the wrong length")
	case !r.Erased():
		if !r.opensCommitment() {
			return errors.New("its actor id, address, user agent or salt was changed")
		}
		if r.ErasureSeal != nil {
			return errors.New("it has an erasure seal, but is not erased")
		}
	case r.ActorID != event.Anonymised || r.IPAddress != "" || r.UserAgent != "":
		return errors.New("its salt is gone, but its actor id, address and user agent are not blank")
	}
	return nil
}
