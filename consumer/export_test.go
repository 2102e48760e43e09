package consumer

import "time"

// Hurry shortens a group's intervals. Its time limits stay generous.
func (g *Group) Hurry() {
	g.pace.commit, g.pace.watch, g.pace.check = 50*time.Millisecond, 100*time.Millisecond, 100*time.Millisecond
	g.pace.request, g.pace.drain, g.pace.recreate = time.Minute, time.Hour, time.Second
}

// SetDrain sets how long a write may go on once its partitions are due back.
func (g *Group) SetDrain(d time.Duration) { g.pace.drain = d }

// SetStalled sets how long a write may take before Ready mentions it.
func (g *Group) SetStalled(d time.Duration) { g.pace.stalled = d }

// SetCommit sets the interval between commits.
func (g *Group) SetCommit(d time.Duration) { g.pace.commit = d }

// SetCheck sets the interval between questions to a Resumer.
func (g *Group) SetCheck(d time.Duration) { g.pace.check = d }
