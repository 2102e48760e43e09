package api

import (
	"net/http"
	"slices"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// allStores is the storeId that stands for every store that the caller may read.
const allStores = trail.AllStores

// authorise checks the caller's right to the route, and sets the stores that the request may read:
// r.store for one, or r.stores for several. It reads no data, so a refusal does not reveal what
// exists.
func (r *request) authorise(route route) error {
	if r.caller != nil && r.caller.Link != nil && !route.forLinks {
		return refuse(http.StatusForbidden, "this route is closed to links: %s", r.caller.DenialReason)
	}
	if route.access != storeReaders && route.access != storeExporters {
		return route.access.check(r.caller, r.store)
	}
	if r.params.word("storeId") == allStores {
		return r.authoriseAllStores(route)
	}
	r.params.require("storeId")
	if r.store = r.params.store(); r.params.err != nil {
		return r.params.err
	}
	return route.access.check(r.caller, r.store)
}

func (r *request) authoriseAllStores(route route) error {
	if err := anyReader.check(r.caller, r.store); err != nil {
		return err
	}
	if !route.acrossStores {
		return badParameter("storeId", "cannot be * here, because this route is about one store: give its UUID or name")
	}
	// Leaving the other stores out would give a file that looks complete and is not.
	if route.access == storeExporters && !r.caller.ExportsAllItReads() {
		return refuse(http.StatusForbidden, "an export of * is for staff with the compliance role for every store that they may read: export one store at a time")
	}
	if r.caller.ReadsAll() {
		r.stores = &database.StoreSet{All: true}
		return nil
	}
	switch stores := slices.DeleteFunc(r.caller.Stores(), func(id uuid.UUID) bool { return id == ownstore.ID }); len(stores) {
	case 0:
		return badParameter("storeId", "* leaves out auditpipe's own trail, which is all that you may read: ask for the store %s", ownstore.Name)
	case 1:
		// The request then counts against that store's share of the slots, like any other.
		r.store = stores[0]
	default:
		r.stores = &database.StoreSet{IDs: stores}
	}
	return nil
}
