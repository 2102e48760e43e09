package verify_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/proof"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// threat is a row of the table "What is detected" in docs/threat-model.md.
type threat struct {
	change, ofDatabase, ofExport string
	alarm, needsOutside          bool
}

// formats returns the ledger formats to try a change in. They differ only in how a row is hashed.
func (row threat) formats() []ledger.Format {
	if row.ofDatabase == "Names the event" {
		return []ledger.Format{ledger.Format1, ledger.Format2}
	}
	return []ledger.Format{ledger.Format2}
}

func documentedThreats(t *testing.T) (threats []threat) {
	page := string(must(os.ReadFile(filepath.Join(testenv.Root(t), "docs", "threat-model.md"))))
	_, section, _ := strings.Cut(page, "\n## What is detected\n")
	section, _, _ = strings.Cut(section, "\n## ")
	_, rows, _ := strings.Cut(section, "--- |\n")
	isYes := func(cell string) bool {
		if cell != "Yes" && cell != "No" {
			t.Fatalf("the table says %q, where only Yes or No can be checked", cell)
		}
		return cell == "Yes"
	}
	for line := range strings.Lines(rows) {
		if !strings.HasPrefix(line, "|") {
			continue
		}
		cells := strings.Split(strings.Trim(line, "| \n"), " | ")
		if len(cells) != 5 {
			t.Fatalf("want five cells: %s", line)
		}
		threats = append(threats, threat{cells[0], cells[1], cells[2], isYes(cells[3]), isYes(cells[4])})
	}
	return threats
}

func TestTheThreatModelHoldsWhileTheRolesRun(t *testing.T) {
	t.Parallel()
	edits := threatEdits()
	for _, row := range documentedThreats(t) {
		if len(edits[row.change]) == 0 {
			t.Errorf("no test makes this change: %s", row.change)
		}
		for name, edit := range edits[row.change] {
			for _, format := range row.formats() {
				t.Run(fmt.Sprint(name, " in format ", format), func(t *testing.T) {
					t.Parallel()
					s := newSite(t, format, row.needsOutside)
					edit(s)
					s.provokeRoles()
					if raised := s.metric("auditpipe_ledger_refused_trees") > 0; raised != row.alarm {
						t.Errorf("the signer's alarm is %t, want %t", raised, row.alarm)
					}
					s.wantResult("the database", row.ofDatabase, s.verify())
					s.wantOfExport(row.ofExport)
				})
			}
		}
		delete(edits, row.change)
	}
	for change := range edits {
		t.Errorf("the table has no row for: %s", change)
	}
}

func (s *site) wantOfExport(cell string) {
	var file bytes.Buffer
	_, err := proof.Export(s.t.Context(), s.pool, &file, shop, time.Time{}, april)
	if cell == "The export fails" {
		if !errors.Is(err, proof.ErrNotSigned) {
			s.t.Errorf("the export ended with %v", err)
		}
		return
	}
	s.check(err)
	lines := slices.Collect(strings.Lines(file.String()))
	if s.editExport != nil {
		lines = s.editExport(lines)
	}
	export := strings.Join(lines, "")
	if cell == "The row is not exported" {
		if cell = "No"; strings.Contains(export, s.changedEvent.String()) {
			s.t.Error("the row was exported")
		}
	}
	s.wantResult("an export", cell, verify.Export(s.t.Context(), strings.NewReader(export), s.options()))
}

// wantResult checks a report against the words of a cell.
func (s *site) wantResult(of, cell string, r *verify.Report) {
	if cell == "No" {
		if r.Result != verify.Intact {
			s.t.Errorf("verify of %s should find nothing:\n%s", of, text(r))
		}
		return
	}
	inMonth := func(p verify.Problem) bool {
		return p.StoreID == s.changedTree.Store && p.Month == s.changedTree.Month.Format(ledger.MonthLayout)
	}
	fits, known := map[string]func(verify.Problem) bool{
		"Yes":                  func(verify.Problem) bool { return true },
		"Names the event":      func(p verify.Problem) bool { return p.EventID != uuid.Nil && p.EventID == s.changedEvent },
		"Names the month":      inMonth,
		"Names the checkpoint": func(p verify.Problem) bool { return inMonth(p) && p.Kind == verify.OutsideMismatch },
	}[cell]
	if !known {
		s.t.Fatalf("the table says %q, which this test cannot check", cell)
	}
	if r.Result != verify.NotIntact || !slices.ContainsFunc(r.Problems, fits) {
		s.t.Errorf("verify of %s: want %q, got\n%s", of, cell, text(r))
	}
}

// changeRow runs a statement on one event's row.
func (s *site) changeRow(e *event.Event, sql string) {
	s.changedEvent = e.ID
	s.tamper("%s WHERE event_id = '%s'", sql, e.ID)
}

// rewriteMarch changes the only event of March and its leaf, and runs more in the
// same transaction. It returns the tree that the new leaf gives.
func (s *site) rewriteMarch(more string) *ledger.Builder {
	forged := *s.inMarch
	forged.Action = "NOTHING_HAPPENED"
	entry := (&ledger.Row{Event: forged}).Entry()
	s.tamper(`UPDATE audit_events SET action = '%s' WHERE event_id = '%s';
		UPDATE ledger_leaves SET leaves = '\x%x' WHERE month = '2026-03-01'; %s`, forged.Action, forged.ID, entry, more)
	tree := ledger.NewBuilder(shop)
	tree.Append(&entry)
	return tree
}

func deleteOfStore(id uuid.UUID, tables string) (sql string) {
	for table := range strings.FieldsSeq(tables) {
		sql += fmt.Sprintf("DELETE FROM %s WHERE store_id = '%s';", table, id)
	}
	return sql
}

// threatEdits returns the ways to make each change, by the words of its row.
func threatEdits() map[string]map[string]func(*site) {
	const (
		blank       = `UPDATE audit_events SET actor_id = 'ANONYMISED', ip_address = NULL, user_agent = NULL, salt = NULL`
		putRowsBack = `DELETE FROM audit_events; INSERT INTO audit_events TABLE before_erasure;`
		forget      = `DELETE FROM erasure_receipts; DELETE FROM erased_customers;`
		ledgerOfAll = "audit_events ledger_trees ledger_leaves ledger_checkpoints ledger_months"
	)
	run := func(sql string) func(*site) { return func(s *site) { s.tamper("%s", sql) } }
	inExport := func(edit func(lines []string) []string) func(*site) { return func(s *site) { s.editExport = edit } }
	signedParts := deleteOfStore(shop, "ledger_checkpoints ledger_months")
	return map[string]map[string]func(*site){
		"Editing any column of an event": {
			"an action":            func(s *site) { s.changeRow(s.staff, `UPDATE audit_events SET action = 'NOTHING'`) },
			"a customer's address": func(s *site) { s.changeRow(s.customer, `UPDATE audit_events SET ip_address = '192.0.2.9'`) },
		},
		"Deleting a row, moving it, or dropping a partition": {
			"a deleted row": func(s *site) { s.changeRow(s.staff, `DELETE FROM audit_events`) },
			"a moved row":   func(s *site) { s.changeRow(s.staff, `UPDATE audit_events SET occurred_at = '2026-03-03Z'`) },
			"a dropped partition": func(s *site) {
				s.changedEvent = s.staff.ID
				databasetest.Exec(s.t, s.pool, `DROP TABLE audit_events_2026_02`)
			},
		},
		"Inserting a row": {
			"an inserted row": func(s *site) {
				s.changedEvent = uuid.New()
				s.tamper(`CREATE TABLE forged AS SELECT * FROM audit_events WHERE event_id = '%s';
					UPDATE forged SET event_id = '%s', leaf_index = 3; INSERT INTO audit_events TABLE forged`, s.staff.ID, s.changedEvent)
			},
		},
		"Anonymising a staff row, or a customer with no request": {
			"an anonymised staff row": func(s *site) { s.changeRow(s.staff, blank) },
			"an anonymised customer":  func(s *site) { s.changeRow(s.customer, blank) },
		},
		"Removing a field with no request, even if a later erasure reaches the row": {
			"a removed reason, and an erasure": func(s *site) {
				s.changedEvent = s.customer.ID
				s.forge(s.customer, func(row *ledger.Row, stored *ledger.Entry) {
					row.Remove(ledger.Reason, stored, nil, nil)
					row.Reason = "" // which Remove leaves in format 1
				})
				s.requestErasure("ann", "DSR-2")
			},
		},
		"Changing a field that stays, and sealing the row with the key": {
			"a changed and sealed reason": func(s *site) {
				s.changedEvent = s.erased.ID
				s.forge(s.erased, func(row *ledger.Row, _ *ledger.Entry) {
					row.Reason = "another"
					s.signingKey().Seal(row)
				})
			},
		},
		"Giving a row an erased customer's id, for the `erasure` role to seal": {
			"another customer's row given the id": func(s *site) {
				s.changeRow(s.customer, `UPDATE audit_events SET actor_id = 'bob'`)
				s.requestErasure("bob", "DSR-1")
			},
		},
		"Putting erased rows back, even if the receipt and the digest are deleted too": {
			"rows put back":                 func(s *site) { s.changedEvent = s.erased.ID; s.tamper(putRowsBack) },
			"rows put back with no receipt": func(s *site) { s.changedEvent = s.erased.ID; s.tamper(putRowsBack + forget) },
		},
		"Altering or deleting an erasure's receipt, or deleting its digest from `erased_customers`": {
			"an altered receipt and its request again": func(s *site) {
				s.tamper(`UPDATE erasure_receipts SET quarantined_records = 7, completed_at = NULL, signed_note = NULL`)
				s.requestErasure("bob", "DSR-1")
			},
			"a deleted receipt for no event": func(s *site) {
				s.requestErasure("carol", "DSR-2")
				s.tamper(`DELETE FROM erasure_receipts WHERE event_rows = 0`)
			},
			"a deleted digest": run(`DELETE FROM erased_customers`),
		},
		"Undoing an erasure together with its leaves in the erasure tree": {
			"a deleted erasure tree": func(s *site) {
				s.changedTree = ledger.ErasureTree()
				s.tamper("%s", putRowsBack+forget+deleteOfStore(s.changedTree.Store, ledgerOfAll))
			},
		},
		"Recomputing the hashes under the old checkpoint": {
			"new hashes": func(s *site) { s.rewriteMarch("") },
		},
		"Recomputing the hashes, and signing them with another key": {
			"new hashes and another key": func(s *site) {
				private, _, err := ledger.GenerateKey("test")
				s.check(err)
				tree := s.rewriteMarch("")
				forged := ledger.Checkpoint{Tree: s.changedTree, Head: ledger.Head{Size: tree.Size(), Root: tree.Root()}, SignedAt: time.Now()}
				databasetest.Exec(s.t, s.pool, `UPDATE ledger_checkpoints SET signed_note = $1, frontier = $2 WHERE month = '2026-03-01'`,
					must(must(ledger.NewSigner(private)).SignCheckpoint(forged)), tree.Frontier())
			},
		},
		"Recomputing the hashes, and deleting the store's checkpoints for the signer to sign anew": {
			"new hashes and no checkpoints": func(s *site) { s.rewriteMarch(signedParts) },
		},
		"Removing a month with its tree and checkpoint": {
			"a deleted month": run(deleteMarch),
		},
		"Removing a month with all the store's checkpoints and its list of months": {
			"a deleted month and list": run(deleteMarch + signedParts),
		},
		"The same while no signer runs": {
			"a deleted month and list, and a restart": func(s *site) {
				s.roles.Signal(syscall.SIGTERM)
				s.check(s.roles.Wait())
				s.tamper("%s", deleteMarch+signedParts)
				s.startRoles()
			},
		},
		"Removing a whole store with its ledger": {
			"a deleted store": run(deleteOfStore(shop, ledgerOfAll)),
		},
		"Putting back an older signed state": {
			"a rollback": func(s *site) {
				restore := s.backUp()
				databasetest.Insert(s.t, s.pool, plain(shop, march, 1)...)
				s.awaitSigned()
				restore()
			},
		},
		// An export's lines are a header, then January's checkpoint and its two events.
		"Cutting, reordering or adding to an export": {
			"a cut export":       inExport(func(lines []string) []string { return slices.Delete(lines, 2, 3) }),
			"a reordered export": inExport(func(lines []string) []string { lines[2], lines[3] = lines[3], lines[2]; return lines }),
			"a longer export":    inExport(func(lines []string) []string { return slices.Insert(lines, 2, lines[2]) }),
		},
	}
}
