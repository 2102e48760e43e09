// Package ownstore names the store in which auditpipe keeps its own trail.
package ownstore

import "github.com/auditpipe/auditpipe/event"

// Name is the store's name.
const Name = "auditpipe"

// ID is the UUID that Name stands for.
var ID, _ = event.ParseStore(Name)
