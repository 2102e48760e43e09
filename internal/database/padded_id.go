package database

import (
	"context"
	"strings"
)

// maxPaddedDigits is the longest id with leading zeros that is looked for.
const maxPaddedDigits = 24

// KnowsCustomerWithZeros reports whether the id is a number, and a stored event has a customer whose
// id is that number with zeros in front.
func KnowsCustomerWithZeros(ctx context.Context, db Querier, id string) (known bool, err error) {
	if strings.Trim(id, "0123456789") != "" {
		return false, nil
	}
	var padded []string
	for id = "0" + id; len(id) <= maxPaddedDigits; id = "0" + id {
		padded = append(padded, id)
	}
	err = db.QueryRow(ctx, `SELECT coalesce((SELECT true FROM audit_events WHERE actor_id = ANY($1) AND actor_type = 'CUSTOMER' LIMIT 1), false)`, padded).Scan(&known)
	return known, err
}
