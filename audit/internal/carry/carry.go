// Package carry lets a web framework's own context stand in for its request's.
package carry

import "context"

// Key names a Finder among a framework's values. It is a string because Gin
// answers for no other kind of key.
const Key = "github.com/auditpipe/auditpipe/audit"

// Finder returns the contexts that a framework's stands for, the best first.
type Finder func(context.Context) []context.Context

// From returns the contexts that ctx stands for, if it is a framework's.
func From(ctx context.Context) []context.Context {
	if find, ok := ctx.Value(Key).(Finder); ok {
		return find(ctx)
	}
	return nil
}
