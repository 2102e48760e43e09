package demo

import (
	"cmp"
	"slices"
	"time"

	"github.com/auditpipe/auditpipe/gen/auditv1"
)

const (
	incidentSize    = 60 // above the 50 at which mass-delete and bulk-price-change fire
	passwordGuesses = 12 // above the 10 at which repeated-denials fires
	intruderAddress = "203.0.113.66"
)

func (s *Shop) startSale() {
	for _, product := range s.store.products[:incidentSize] {
		s.reprice(product, 0.8, "Seasonal sale")
	}
}

func (s *Shop) grantSelfAdmin() {
	s.toggleRole(s.store.merchandiser, s.store.merchandiser, "admin", "")
}

func (s *Shop) clearOutCatalogue() {
	for range incidentSize {
		s.delist(0)
	}
	s.toggleRole(s.store.owner, s.store.merchandiser, "admin", "Never approved")
}

func (s *Shop) tryEachAccount() {
	for _, member := range []*person{s.store.owner, s.store.merchandiser, s.store.support} {
		s.failSignInFrom(member, intruderAddress)
		s.wait(2 * time.Minute)
	}
}

func (s *Shop) takeCustomerList() {
	owner := s.store.owner
	s.failSignInFrom(owner, intruderAddress)
	s.wait(time.Minute)
	fromIntruder(s.act(owner, "identity", "STAFF_SIGNED_IN", s.session(), "Signed in to the back office"))
	s.wait(3 * time.Minute)
	fromIntruder(s.act(owner, "reporting", "REPORT_EXPORTED", &record{kind: "REPORT", id: "customer-list"}, "Exported the customer list")).DataClass = "confidential"
}

func (s *Shop) guessPassword() {
	for range passwordGuesses {
		s.failSignInFrom(s.store.owner, intruderAddress)
	}
}

func (s *Shop) changePayoutAccount() {
	fromIntruder(s.act(s.store.owner, "identity", "STAFF_SIGNED_IN", s.session(), "Signed in to the back office"))
	s.wait(4 * time.Minute)
	fromIntruder(s.change(s.store.owner, "payment", "PAYOUT_ACCOUNT_CHANGED", s.store.settings, fields{"payoutAccount": "ending 4417"},
		"Changed the bank account for payouts from an unfamiliar address")).Severity = auditv1.Severity_SEVERITY_ALERT
}

func fromIntruder(e *auditv1.AuditEvent) *auditv1.AuditEvent {
	e.IpAddress, e.UserAgent = intruderAddress, userAgents[3]
	return e
}

// sellToAFriend cuts a price for a few minutes, and orders at that price in a customer's name.
func (s *Shop) sellToAFriend() {
	st := s.store
	product := slices.MaxFunc(st.products, func(a, b *record) int { return cmp.Compare(a.state["price"].(float64), b.state["price"].(float64)) })
	price := product.state["price"].(float64)
	s.act(st.merchandiser, "identity", "STAFF_SIGNED_IN", s.session(), "Signed in to the back office")
	s.wait(4 * time.Minute)
	s.setPrice(product, 4.95, "Testing the checkout")
	s.wait(3 * time.Minute)
	order := s.order(s.customers[len(s.customers)-1], product, 3)
	order.ImpersonatedBy, order.IpAddress = st.merchandiser.id, st.merchandiser.address
	s.wait(6 * time.Minute)
	s.setPrice(product, price, "Testing the checkout")
	s.wait(5 * time.Minute)
	s.act(st.merchandiser, "reporting", "REPORT_DELETED", &record{kind: "REPORT", id: "price-changes"}, "Deleted today's report of price changes")
}

// wait lets time pass within a scene. What follows belongs to another request.
func (s *Shop) wait(duration time.Duration) {
	s.now = s.now.Add(duration)
	s.startTrace()
}
