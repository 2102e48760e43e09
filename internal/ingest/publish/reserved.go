package publish

import (
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
)

// ErrReservedStore is the Refusal for an event of auditpipe's own store.
var ErrReservedStore = Refusal{"the store " + ownstore.Name + " is reserved for auditpipe's own trail: give the event another store"}

// CheckStore refuses an event of auditpipe's own store. It takes the decoded event, so it does not
// matter how the store was spelt or which mapping chose it.
func CheckStore(e *event.Event) error {
	if e.StoreID == ownstore.ID {
		return ErrReservedStore
	}
	return nil
}
