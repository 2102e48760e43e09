package api

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

const maxStoresPage = 1000

type storePage struct {
	Items      []storeItem `json:"items"`
	NextCursor string      `json:"nextCursor,omitempty"`
}

type storeItem struct {
	StoreID    uuid.UUID `json:"storeId"`
	StoreName  string    `json:"storeName,omitempty"`
	Events     int64     `json:"events"`
	FirstMonth string    `json:"firstMonth"`
	LastMonth  string    `json:"lastMonth"`
	CanExport  bool      `json:"canExport"`
}

func (s *Server) listStores(ctx context.Context, r *request) (any, error) {
	size, first := int(r.params.number("size", maxSize, 1, maxStoresPage)), r.params.uuid("cursor").UUID
	withTrail := r.params.flag("trail")
	if r.params.err != nil {
		return nil, r.params.err
	}
	var among []uuid.UUID
	if !r.caller.ReadsAll() {
		among = append([]uuid.UUID{}, r.caller.Stores()...)
	}
	stores, err := database.Stores(ctx, r.db, among, first, size+2)
	if err != nil {
		return nil, err
	}
	stores = slices.DeleteFunc(stores, func(store database.StoreSummary) bool { return store.ID == ownstore.ID && !withTrail })
	page := storePage{Items: []storeItem{}}
	if len(stores) > size {
		stores, page.NextCursor = stores[:size], stores[size].ID.String()
	}
	names, err := database.StoreNames(ctx, r.db, stores)
	if err != nil {
		return nil, err
	}
	for _, summary := range stores {
		page.Items = append(page.Items, storeItem{
			StoreID: summary.ID, StoreName: names[summary.ID], Events: summary.Events, CanExport: r.caller.CanExport(summary.ID),
			FirstMonth: summary.FirstMonth.Format(ledger.MonthLayout), LastMonth: summary.LastMonth.Format(ledger.MonthLayout),
		})
	}
	return page, nil
}

type callerInfo struct {
	ID        string      `json:"id"`
	Method    string      `json:"method"`
	AllStores bool        `json:"allStores"`
	StoreIDs  []uuid.UUID `json:"storeIds"`
	Privacy   bool        `json:"privacy,omitempty"`
	LinkID    string      `json:"linkId,omitempty"`
	ExpiresAt time.Time   `json:"expiresAt,omitzero"`
}

func (s *Server) getCaller(_ context.Context, r *request) (any, error) {
	info := callerInfo{ID: r.caller.ID, Method: r.caller.Method, AllStores: r.caller.ReadsAll(), StoreIDs: append([]uuid.UUID{}, r.caller.Stores()...)}
	info.Privacy = r.caller.HandlesPrivacy()
	if link := r.caller.Link; link != nil {
		info.ID, info.LinkID, info.ExpiresAt = cmp.Or(link.User, link.Issuer), link.ID, link.Expires
	}
	return info, nil
}
