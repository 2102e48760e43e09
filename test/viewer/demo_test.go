//go:build servers

package viewer_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/cli/dev"
	"github.com/auditpipe/auditpipe/internal/cli/dev/demo"
	"github.com/auditpipe/auditpipe/internal/cli/devfile"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// demoSite is `auditpipe dev`, once it has stored the demo's history and that history's alerts.
type demoSite struct {
	devfile.File
	pool *pgxpool.Pool
}

func startDev(t *testing.T, noDemo bool) *demoSite {
	options := dev.Options{NoDemo: noDemo, Data: t.TempDir(), Listen: "127.0.0.1:0", KafkaListen: "127.0.0.1:0", DatabaseURL: testenv.Database(t)}
	// dev lists itself in the user's state directory, where the user's commands would find it.
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if err := dev.Run(ctx, options, io.Discard, io.Discard); err != nil {
			t.Error(err)
		}
	}()
	t.Cleanup(func() {
		stop()
		<-stopped
	})
	d := &demoSite{pool: must(pgxpool.New(ctx, options.DatabaseURL))}
	t.Cleanup(d.pool.Close)
	testenv.Eventually(t, "dev being ready", func() bool {
		content, _ := os.ReadFile(filepath.Join(options.Data, "dev.json"))
		return json.Unmarshal(content, &d.File) == nil
	})
	return d
}

func startDemo(t *testing.T) *demoSite {
	d := startDev(t, false)
	d.await(t, fmt.Sprint("SELECT count(*) FILTER (WHERE service_name <> 'auditpipe' AND occurred_at < now() - interval '3 hours') = ",
		len(demo.New().History(time.Now())), " FROM audit_events"))
	d.await(t, "SELECT count(*) > 0 FROM audit_events WHERE action = 'REQUEST_REFUSED'")
	d.await(t, "SELECT count(*) >= 5 FROM audit_events WHERE action = 'ALERT_FIRED'")
	return d
}

func (d *demoSite) await(t *testing.T, condition string) {
	t.Helper()
	testenv.Eventually(t, condition, func() (holds bool) {
		return d.pool.QueryRow(t.Context(), condition).Scan(&holds) == nil && holds
	})
}

func (d *demoSite) open(t *testing.T) *tab {
	p := newTab(t, 503) // An event has no proof until it is signed.
	p.do(chromedp.Navigate(d.API + "/ui/?storeId=" + demo.StoreName() + "#token=" + d.Token))
	p.see("button.store", demo.StoreName())
	p.settle()
	return p
}

// column waits until a column of the table holds exactly these different texts.
func (p *tab) column(name string, sorted ...string) {
	p.t.Helper()
	p.expect(`[...new Set($$('td.`+name+` > :first-child').map((e) => e.textContent))].sort()`, strings.Join(sorted, ","))
}

func TestInvestigationsOfTheDemo(t *testing.T) {
	d := startDemo(t)

	t.Run("all that one address did across stores", func(t *testing.T) {
		p := d.open(t)
		p.click("nav a", "Alerts")
		p.see(".alerts", "mass-delete", "bulk-price-change", "privilege-escalation", "repeated-denials", "Maren Okafor")
		p.click("td a", "alert-severity")
		p.see(".detail", "PAYOUT_ACCOUNT_CHANGED", "203.0.113.66")
		p.click(".detail a", "This address everywhere")
		p.see("button.store", "All stores")
		p.column("store", "fell-and-tarn", "nordlicht", "paper-heron")
		p.see(".facets", "Maren Okafor", "Jördis Bäumer", "Naomi Castellanos")

		p.click(".facets button", "Exclude STAFF_SIGNED_IN")
		p.rows("PAYOUT_ACCOUNT_CHANGED", "REPORT_EXPORTED")
		p.see(".total", "2 events")
		p.click("td a", "REPORT_EXPORTED")
		p.see(".detail", "Exported the customer list", "nordlicht", "Matches the checkpoint")
		p.run(pickPrivateFile)
		p.click("button", "Export")
		p.click("dialog button", "Export")
		p.see(".export-status", "Export complete", "all-stores")
		p.expect("("+privateFiles+`)[0].trim().split('\n').map((line) => JSON.parse(line).action).sort()`, "PAYOUT_ACCOUNT_CHANGED,REPORT_EXPORTED")
	})

	t.Run("who changed this price, and what else they did that hour", func(t *testing.T) {
		p := d.open(t)
		p.press("/chan" + kb.ArrowDown + kb.Enter + "pri" + kb.ArrowDown + kb.Tab + "afterState.price:4.95" + kb.Enter)
		p.param("search", "changed:price afterState.price:4.95")
		p.rows("PRODUCT_PRICE_CHANGED")
		p.click("td a", "PRODUCT_PRICE_CHANGED")
		p.see(".detail", "Tobias Lindqvist", "Testing the checkout")
		p.click(".detail a", "This actor in that hour")
		p.rows("REPORT_DELETED", "PRODUCT_PRICE_CHANGED", "ORDER_PLACED", "PRODUCT_PRICE_CHANGED", "STAFF_SIGNED_IN")
		p.click("td a", "ORDER_PLACED")
		p.see(".detail", "Impersonated by", `"unitPrice": 4.95`)
	})

	t.Run("who read or exported this store last week", func(t *testing.T) {
		p := d.open(t)
		d.await(t, "SELECT count(*) > 0 FROM audit_events WHERE actor_id = 'auditpipe-dev' AND target_id = '"+demo.StoreID()+"'")
		p.click("nav a", "Who read this store")
		p.press("t")
		p.click("button", "Last 7 days")
		p.click(".facets button", "Exclude auditpipe-dev") // whose reads are this test's own
		p.rows("REQUEST_REFUSED", "EVENTS_SEARCHED", "EVENTS_EXPORTED", "EVENTS_SEARCHED", "EVENTS_SEARCHED")
		p.column("who", "ingrid@auditors.example", "lee@contractor.example", "samir@security.example")
		p.column("which", "All stores", "fell-and-tarn")
		p.click(".facets button", "Only EVENTS_EXPORTED")
		p.column("who", "ingrid@auditors.example")
		p.see("td.what", "format=csv")
	})
}
