// Package ownstore names the store in which auditpipe keeps its own trail.
package ownstore

import "github.com/google/uuid"

// Name is the store's name.
const Name = "auditpipe"

// ID is the UUID that event.ParseStore gives for Name.
var ID = uuid.MustParse("15a91b23-064c-85cd-a0ba-af0c01b6c281")
