package service

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/internal/app/config"
)

// Role is one job of a process.
type Role interface {
	// Run works until the context ends, waiting out every outage, then drains.
	Run(ctx context.Context) error
	// Ready says why the role cannot do its work now, or returns nil.
	Ready(ctx context.Context) error
}

// roleSpec describes a role that `auditpipe run` can start by name.
type roleSpec struct {
	name  string
	build func(*environment) (Role, error)
	// sections are the settings whose secrets the role needs.
	sections []string
	// configured reports whether the settings have what the role requires. needs names
	// that setting, for error messages.
	configured    func(*config.Config) bool
	needs         string
	needsDatabase bool
	// heapMiB is the role's share of the process's soft memory limit.
	heapMiB int64
}

// With the binary and the Go runtime added, a process with these heaps stays under 256
// MiB and 100 MiB respectively.
const (
	groupHeapMiB = 160
	leastHeapMiB = 48
)

func allRoles() []roleSpec {
	stores := func(c *config.Config) bool { return c.Database.IsSet() && len(c.Kafka.Brokers) > 0 }
	return []roleSpec{{
		name: "persist", build: afterSchema(newPersist, newSigner), sections: []string{"kafka", "persist", "ledger"},
		configured: stores, needs: "kafka.brokers", needsDatabase: true, heapMiB: groupHeapMiB,
	}, {
		name: "erasure", build: afterSchema(newErasure), sections: []string{"kafka", "ledger", "api.names.redis"},
		configured: stores, needs: "kafka.brokers", needsDatabase: true, heapMiB: 32,
	}, {
		name: "siem", build: newSIEM, sections: []string{"kafka", "siem"},
		configured: func(c *config.Config) bool { return len(c.SIEM.Destinations) > 0 }, needs: "siem.destinations", heapMiB: groupHeapMiB,
	}, {
		name: "alerts", build: newAlerts, sections: []string{"kafka", "alerts"},
		configured: func(c *config.Config) bool { return len(c.Alerts.Receivers) > 0 }, needs: "alerts.receivers", heapMiB: groupHeapMiB - 16,
	}, {
		name: "api", build: newAPI, sections: []string{"api"},
		configured: func(c *config.Config) bool { return !reflect.ValueOf(c.API).IsZero() }, needs: "api.auth", needsDatabase: true, heapMiB: leastHeapMiB,
	}, {
		name: "ingest", build: newIngest, sections: []string{"kafka", "ingest", "api.auth"},
		configured: func(c *config.Config) bool { return len(c.Kafka.Brokers) > 0 && !reflect.ValueOf(c.API.Auth).IsZero() },
		needs:      "kafka.brokers and api.auth", heapMiB: 88,
	}}
}

// RoleNames lists every role.
func RoleNames() []string { return namesOf(allRoles()) }

// configured lists the roles that run when none is named.
func configured(c *config.Config) []string {
	return namesOf(slices.DeleteFunc(allRoles(), func(spec roleSpec) bool { return !spec.configured(c) }))
}

func rolesNamed(names []string) []roleSpec {
	return slices.DeleteFunc(allRoles(), func(spec roleSpec) bool { return !slices.Contains(names, spec.name) })
}

func namesOf(specs []roleSpec) (names []string) {
	for _, spec := range specs {
		names = append(names, spec.name)
	}
	return names
}

func sectionsOf(specs []roleSpec) []string {
	sections := []string{"http", "log", "vault", "masking"}
	for _, spec := range specs {
		sections = append(sections, spec.sections...)
	}
	return sections
}

func choose(c *config.Config, names []string) ([]roleSpec, error) {
	if len(names) == 0 {
		if names = configured(c); len(names) == 0 {
			return nil, errors.New("no role is configured: set kafka.brokers and database.url, or give --config; to try everything out, use `auditpipe dev`")
		}
	}
	for _, name := range names {
		if !slices.Contains(RoleNames(), name) {
			return nil, fmt.Errorf("there is no role %q: the roles are %s", name, strings.Join(RoleNames(), ", "))
		}
	}
	return rolesNamed(names), nil
}

// combine returns a role that runs all the given roles, leaving out any that is nil.
// If one of them fails, the others are stopped.
func combine(roles ...Role) Role {
	return combinedRole(slices.DeleteFunc(roles, func(role Role) bool { return role == nil }))
}

type combinedRole []Role

func (c combinedRole) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, role := range c {
		group.Go(func() error { return role.Run(ctx) })
	}
	return group.Wait()
}

func (c combinedRole) Ready(ctx context.Context) error {
	var errs []error
	for _, role := range c {
		errs = append(errs, role.Ready(ctx))
	}
	return errors.Join(errs...)
}

// closingRole is a role with connections to close when it stops.
type closingRole struct {
	Role
	close func() error
}

func (r closingRole) Run(ctx context.Context) error { return errors.Join(r.Role.Run(ctx), r.close()) }
