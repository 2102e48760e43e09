package demo

import (
	"fmt"
	"math"
	"slices"

	"github.com/auditpipe/auditpipe/gen/auditv1"
)

// A scene is a method of Shop that emits the events of one small action. Scenes keep
// customers' ids and names out of targets, snapshots and descriptions, as a real
// producer must, because erasure does not change those fields.

const (
	maxOpenOrders = 12
)

func (s *Shop) pickScene() func() {
	n := s.random.IntN(100)
	for _, option := range []struct {
		percent int
		scene   func()
	}{
		{22, s.placeOrder}, {40, s.advanceOrder}, {8, s.signIn}, {8, s.changePrice}, {6, s.restock}, {4, s.editProduct},
		{3, s.addProduct}, {1, s.deleteProduct}, {3, s.deny}, {2, s.failSignIn}, {1, s.changeRole}, {1, s.toggleFeature},
	} {
		if n -= option.percent; n < 0 {
			return option.scene
		}
	}
	return s.exportReport
}

func (s *Shop) open() {
	st := s.store
	s.change(st.owner, "store", "STORE_OPENED", st.settings,
		fields{"name": st.name, "currency": st.currency, "giftCards": false, "expressCheckout": true, "reviews": true}, "Opened "+st.name)
	for range len(st.unlisted) * 2 / 3 {
		s.addProduct()
	}
}

func (s *Shop) addProduct() {
	st := s.store
	if len(st.unlisted) == 0 {
		s.deleteProduct()
		return
	}
	next := st.unlisted[0]
	product := &record{kind: "PRODUCT", id: next.id, name: next.name}
	st.unlisted, st.products = st.unlisted[1:], append(st.products, product)
	s.change(st.merchandiser, "catalog", "PRODUCT_CREATED", product, fields{
		"name": next.name, "sku": fmt.Sprintf("%s-%04d", st.code, 1000+s.random.IntN(9000)), "currency": st.currency,
		"price": shelfPrice(float64(st.cheapest + s.random.IntN(st.dearest-st.cheapest))), "stock": 20 + s.random.IntN(80), "tags": []any{"new"},
	}, "Listed "+next.name)
}

func (s *Shop) deleteProduct() {
	if len(s.store.products) < 10 {
		s.addProduct()
		return
	}
	s.delist(s.random.IntN(len(s.store.products))).Reason = "Discontinued by the supplier"
}

func (s *Shop) delist(index int) *auditv1.AuditEvent {
	st := s.store
	product := st.products[index]
	st.products, st.unlisted = slices.Delete(st.products, index, index+1), append(st.unlisted, entity{product.id, product.name})
	e := s.change(st.merchandiser, "catalog", "PRODUCT_DELETED", product, nil, "Removed "+product.name)
	e.Severity = auditv1.Severity_SEVERITY_NOTICE
	return e
}

func shelfPrice(near float64) float64 { return cents(max(math.Round(near), 2) - 0.05) }
func cents(amount float64) float64    { return math.Round(amount*100) / 100 }

func (s *Shop) changePrice() {
	if s.random.IntN(2) == 0 {
		s.reprice(pick(s, s.store.products), 1.1, "The supplier raised its price")
	} else {
		s.reprice(pick(s, s.store.products), 0.9, "Matched a competitor")
	}
}

func (s *Shop) reprice(product *record, factor float64, reason string) {
	old := product.state["price"].(float64)
	price := shelfPrice(old * factor)
	if price == old {
		price = cents(old + math.Copysign(0.5, factor-1))
	}
	s.setPrice(product, price, reason)
}

func (s *Shop) setPrice(product *record, price float64, reason string) {
	old := product.state["price"]
	s.change(s.store.merchandiser, "catalog", "PRODUCT_PRICE_CHANGED", product, fields{"price": price},
		fmt.Sprintf("%s went from %.2f to %.2f %s", product.name, old, price, s.store.currency)).Reason = reason
}

func (s *Shop) editProduct() {
	product := pick(s, s.store.products)
	tags := slices.DeleteFunc([]any{"bestseller", "gift", "staff-pick", "clearance"}, func(tag any) bool { return tag == product.state["tags"].([]any)[0] })
	s.change(s.store.merchandiser, "catalog", "PRODUCT_UPDATED", product, fields{"tags": []any{pick(s, tags)}}, "Retagged "+product.name)
}

func (s *Shop) restock() {
	product := slices.MinFunc(s.store.products, func(a, b *record) int { return a.state["stock"].(int) - b.state["stock"].(int) })
	delivered := 12 * (1 + s.random.IntN(4))
	s.change(s.store.packer, "inventory", "PRODUCT_RESTOCKED", product, fields{"stock": product.state["stock"].(int) + delivered},
		fmt.Sprintf("Booked in %d of %s", delivered, product.name))
}

func (s *Shop) placeOrder() {
	st := s.store
	product, quantity := pick(s, st.products), 1+s.random.IntN(3)
	if len(st.orders) >= maxOpenOrders {
		s.advanceOrder()
		return
	} else if product.state["stock"].(int) < quantity {
		s.restock()
		return
	}
	// Customers near the start of the list are picked more often, which makes them
	// regulars.
	buyer := s.customers[s.random.IntN(1+s.random.IntN(len(s.customers)))]
	s.act(buyer, "identity", "CUSTOMER_SIGNED_IN", s.session(), "Signed in at the checkout")
	s.order(buyer, product, quantity)
}

// order opens an order and reserves its stock. It returns the order's event.
func (s *Shop) order(buyer *person, product *record, quantity int) *auditv1.AuditEvent {
	st := s.store
	st.orderCount++
	order := &record{kind: "ORDER", id: fmt.Sprintf("%s-%d", st.code, 10000+st.orderCount), buyer: buyer}
	st.orders = append(st.orders, order)
	price := product.state["price"].(float64)
	placed := s.change(buyer, "order", "ORDER_PLACED", order, fields{
		"status": "placed", "total": cents(price * float64(quantity)), "currency": st.currency,
		"lines": []any{fields{"sku": product.state["sku"], "name": product.name, "quantity": quantity, "unitPrice": price}},
	}, "Placed order "+order.id)
	placed.Metadata = snapshot(fields{"method": "POST", "route": "/checkout", "status_code": 201})
	s.change(nil, "inventory", "PRODUCT_STOCK_RESERVED", product, fields{"stock": product.state["stock"].(int) - quantity},
		fmt.Sprintf("Reserved %d of %s", quantity, product.name)).CorrelationId = order.id
	return placed
}

// advanceOrder takes an order one step: placed, paid, shipped, then delivered or refunded.
func (s *Shop) advanceOrder() {
	st := s.store
	if len(st.orders) == 0 {
		s.placeOrder()
		return
	}
	index, luck := s.random.IntN(min(len(st.orders), 4)), s.random.IntN(100)
	order := st.orders[index]
	switch status := order.state["status"]; {
	case status == "placed" && luck < 8:
		e := s.act(nil, "payment", "ORDER_PAID", order, "The payment for "+order.id+" failed")
		e.Outcome, e.Severity, e.Reason = auditv1.Outcome_OUTCOME_ERROR, auditv1.Severity_SEVERITY_WARNING, "The card was declined"
		return
	case status == "placed" && luck < 15:
		s.change(order.buyer, "order", "ORDER_CANCELLED", order, fields{"status": "cancelled"}, "Cancelled order "+order.id).Reason = "Ordered by mistake"
	case status == "placed":
		s.change(nil, "payment", "ORDER_PAID", order, fields{"status": "paid", "paidBy": pick(s, []string{"card", "card", "wallet"})}, "Took payment for "+order.id)
		return
	case status == "paid":
		s.change(st.packer, "fulfilment", "ORDER_SHIPPED", order,
			fields{"status": "shipped", "tracking": fmt.Sprintf("TRK%09d", s.random.IntN(1e9))}, "Shipped order "+order.id)
		return
	case luck < 15:
		e := s.change(st.support, "payment", "ORDER_REFUNDED", order, fields{"status": "refunded", "refunded": order.state["total"]}, "Refunded order "+order.id)
		e.Severity, e.Reason = auditv1.Severity_SEVERITY_NOTICE, pick(s, []string{"Damaged in transit", "Lost by the carrier", "The wrong item was sent"})
	default:
		s.change(nil, "fulfilment", "ORDER_DELIVERED", order, fields{"status": "delivered"}, "The carrier delivered "+order.id)
	}
	st.orders = slices.Delete(st.orders, index, index+1)
}

func (s *Shop) session() *record {
	return &record{kind: "SESSION", id: fmt.Sprintf("ses_%012x", s.random.Uint64()>>16)}
}

func (s *Shop) anyStaff() *person {
	return pick(s, []*person{s.store.owner, s.store.merchandiser, s.store.support, s.store.packer})
}

func (s *Shop) signIn() {
	s.act(s.anyStaff(), "identity", "STAFF_SIGNED_IN", s.session(), "Signed in to the back office").Metadata =
		snapshot(fields{"second_factor": pick(s, []string{"passkey", "authenticator"})})
}

func (s *Shop) failSignIn() {
	s.failSignInFrom(s.anyStaff(), fmt.Sprintf("203.0.113.%d", 1+s.random.IntN(250)))
}

func (s *Shop) failSignInFrom(member *person, address string) {
	e := s.act(member, "identity", "STAFF_SIGNED_IN", s.session(), "A sign-in from an unfamiliar address failed")
	e.IpAddress, e.UserAgent = address, userAgents[3]
	refuse(e, "Wrong password", "/sign-in", 401)
}

func (s *Shop) deny() {
	if product := pick(s, s.store.products); s.random.IntN(2) == 0 {
		e := s.act(s.store.support, "catalog", "PRODUCT_UPDATED", product, "Tried to edit "+product.name)
		refuse(e, "Needs the merchandiser role", "/admin/products/{id}", 403)
		return
	}
	e := s.act(s.store.packer, "reporting", "REPORT_EXPORTED", &record{kind: "REPORT", id: "customer-list"}, "Tried to export the customer list")
	e.DataClass = "confidential"
	refuse(e, "Needs the owner role", "/admin/reports/{id}", 403)
}

func refuse(e *auditv1.AuditEvent, reason, route string, status int) {
	e.Outcome, e.Severity, e.Reason = auditv1.Outcome_OUTCOME_DENIED, auditv1.Severity_SEVERITY_WARNING, reason
	e.Metadata = snapshot(fields{"method": "POST", "route": route, "status_code": status})
}

func (s *Shop) exportReport() {
	report := &record{kind: "REPORT", id: pick(s, []string{"weekly-sales", "tax-summary", "stock-value"})}
	s.act(s.store.owner, "reporting", "REPORT_EXPORTED", report, "Exported the "+report.id+" report").DataClass = "confidential"
}

func (s *Shop) toggleFeature() {
	feature := pick(s, []string{"giftCards", "expressCheckout", "reviews"})
	s.change(s.store.owner, "store", "FEATURE_TOGGLED", s.store.settings, fields{feature: s.store.settings.state[feature] == false}, "Toggled "+feature)
}

func (s *Shop) changeRole() {
	s.toggleRole(s.store.owner, pick(s, []*person{s.store.support, s.store.packer}), "returns", "Holiday cover")
}

// toggleRole grants a role that the member lacks, and revokes one that they have.
func (s *Shop) toggleRole(actor, member *person, role, reason string) {
	action, roles, description := "STAFF_ROLE_GRANTED", slices.Concat(member.roles, []string{role}), "Gave %s the %s role"
	if at := slices.Index(member.roles, role); at >= 0 {
		action, roles, description = "STAFF_ROLE_REVOKED", slices.Delete(slices.Clone(member.roles), at, at+1), "%s no longer has the %s role"
	}
	list := func(roles []string) fields {
		var values []any
		for _, role := range roles {
			values = append(values, role)
		}
		return fields{"roles": values}
	}
	target := &record{kind: "STAFF", id: member.id, state: list(member.roles)}
	e := s.change(actor, "identity", action, target, list(roles), fmt.Sprintf(description, member.name, role))
	e.Severity, e.Reason = auditv1.Severity_SEVERITY_NOTICE, reason
	member.roles = roles
}
