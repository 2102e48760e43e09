package demo

import (
	"fmt"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
)

// All the people here are invented, and every IP address is from a range that is
// reserved for documentation.

// entity is a store, a person or a product. Its id follows from its name, so
// it is the same in every run.
type entity struct{ id, name string }

func newEntity(kind, name string) entity {
	return entity{uuid.NewSHA1(uuid.NameSpaceURL, []byte("urn:auditpipe:demo:"+kind+":"+name)).String(), name}
}

type person struct {
	entity
	roles              []string
	address, userAgent string
}

// profile is what never changes about a store.
type profile struct {
	name, code, currency string
	key                  string // the store's name in events
	staff                string // the owner, a merchandiser, a support agent and a packer
	styles, goods        string // every pair is a product
	cheapest, dearest    int    // in whole units of the currency
}

var profiles = []profile{
	{
		"Fell & Tarn Outfitters", "FT", "GBP", "fell-and-tarn", "Maren Okafor,Tobias Lindqvist,Priya Raman,Callum Reid",
		"Ridge,Moorland,Summit,Coastal,Bothy,Scree,Lowland,Cairn,Harbour,Beacon,Glen,Crag,Heather,Torrent,Boulder,Fellside",
		"Rain Jacket,Fleece,Walking Boots,Day Pack,Wool Socks,Head Torch,Flask,Sleeping Bag,Gaiters,Map Case,Base Layer,Trekking Poles", 12, 190,
	},
	{
		"Kaffeehaus Nordlicht", "KN", "EUR", "nordlicht", "Jördis Bäumer,Emre Yıldız,Léa Fontaine,Matteo Gallo",
		"Sidama,Huila,Nyeri,Antigua,Cerrado,Tarrazú,Toraja,Kayanza",
		"Espresso 250 g,Espresso 1 kg,Filter 250 g,Filter 1 kg,Decaf 250 g,Cold Brew Pack", 8, 42,
	},
	{
		"Paper Heron", "PH", "USD", "paper-heron", "Naomi Castellanos,Wei Zhang,Jonah Abernathy,Amara Diallo",
		"Indigo,Ochre,Slate,Moss,Coral,Linen",
		"Notebook,Weekly Planner,Fountain Pen,Ink Bottle,Sketchbook,Letter Set,Desk Pad", 6, 65,
	},
}

var userAgents = []string{
	"Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/18.3 Safari/605.1.15",
	"Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
	"Mozilla/5.0 (iPhone; CPU iPhone OS 18_3 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Mobile/15E148",
	"Mozilla/5.0 (X11; Linux x86_64; rv:142.0) Gecko/20100101 Firefox/142.0",
}

func (p profile) entity() entity {
	id, _ := event.ParseStore(p.key) // each key is a valid name
	return entity{id.String(), p.name}
}

func (p profile) members() (members []*person) {
	for i, name := range strings.Split(p.staff, ",") {
		role := []string{"owner", "merchandiser", "support", "fulfilment"}[i]
		members = append(members, &person{newEntity("staff", name), []string{role}, fmt.Sprintf("192.0.2.%d", int(p.code[0])+i), userAgents[i%2]})
	}
	return members
}

func (p profile) catalogue() (products []entity) {
	for _, style := range strings.Split(p.styles, ",") {
		for _, good := range strings.Split(p.goods, ",") {
			products = append(products, newEntity("product", style+" "+good))
		}
	}
	return products
}

func customers() (all []*person) {
	for _, family := range strings.Fields("Novak Haddad Brennan Sato Moreau Kowalski Mensah Álvarez") {
		for _, given := range strings.Fields("Ines Oskar Farah Dominic Yuki Ruth Kofi Elena") {
			n := len(all)
			all = append(all, &person{newEntity("customer", given+" "+family), nil, fmt.Sprintf("198.51.100.%d", 10+3*n), userAgents[n%len(userAgents)]})
		}
	}
	return all
}

var displayNames = sync.OnceValue(func() map[string]string {
	names := map[string]string{}
	people := customers()
	for _, p := range profiles {
		people = append(people, p.members()...)
		for _, e := range append(p.catalogue(), p.entity()) {
			names[e.id] = e.name
		}
	}
	for _, p := range people {
		names[p.id] = p.name
	}
	return names
})

// Name returns what a store, person or product is called, or "" for any other id.
func Name(id string) string { return displayNames()[id] }

// NamedTargets lists the types of target that Name knows.
func NamedTargets() []string { return []string{"PRODUCT", "STAFF", "STORE"} }

// StoreID returns the busiest store.
func StoreID() string { return profiles[0].entity().id }

// StoreName returns the name that the busiest store's events give.
func StoreName() string { return profiles[0].key }

// CustomerID returns a regular customer of the busiest store.
func CustomerID() string { return customers()[0].id }
