// Package carry lets a web framework's own context stand in for its request's.
package carry

// Key names the request's context.Context among a framework's values. It is a
// string because Gin answers for no other kind of key.
const Key = "github.com/auditpipe/auditpipe/audit"
