package auth_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/api/auth"
)

func TestOnlyStaffWithThePrivacyRoleForEveryStoreHandlePrivacy(t *testing.T) {
	for _, c := range []struct {
		principal, roles string
		configured       []string
		want             bool
	}{
		{"STAFF", "viewer, Privacy", nil, true},
		{"STAFF", "dpo", []string{"DPO"}, true},
		{"STAFF", "privacy", []string{"dpo"}, false},
		{"STAFF", "compliance,publisher", nil, false},
		{"STAFF", "privacy@" + storeA, nil, false},
		{"STAFF", "privacy@", nil, false},
		{"SERVICE", "privacy", nil, false},
		{"CUSTOMER", "privacy", nil, false},
	} {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header = http.Header{"X-User-Id": {"ann"}, "X-Principal-Type": {c.principal}, "X-Roles": {c.roles}}
		caller, err := authenticator(t, auth.Settings{PrivacyRoles: c.configured, Gateway: auth.Gateway{TrustedAddresses: []string{"192.0.2.1"}}}).Authenticate(r)
		if err != nil || caller.HandlesPrivacy() != c.want || (caller.PrivacyDenialReason == "") != c.want {
			t.Errorf("%+v: %+v, %v", c, caller, err)
		}
	}
}

func TestThePrivacyRoleReadsNoStoreAndCannotBeLimitedToOne(t *testing.T) {
	token, hash := auth.NewToken()
	settings := auth.Settings{Tokens: []auth.Token{{Name: "dpo", Hash: hash, Roles: []string{"privacy"}}}}
	expect(t, "the privacy role", authenticator(t, settings), requestWithToken(token), "--")
	settings.Tokens[0].Roles = []string{"privacy@" + storeA}
	if err := settings.Validate(); err == nil || !strings.Contains(err.Error(), "without a store") {
		t.Errorf("a privacy role for one store: %v", err)
	}
}
