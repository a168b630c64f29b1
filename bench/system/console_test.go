package system

import (
	"bytes"
	"fmt"
	"html"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

const hostile = `<img src=x onerror=alert(1)>"`

var consolePages = []string{"", "keys", "datasets", "certificates", "lpars", "audit"}

// A session is a signed-in browser.
type session struct {
	*stage
	browser *http.Client
	home    string
}

func (s *stage) signIn(c *keyplex.Client) (_ session, link string) {
	s.t.Helper()
	issued, err := c.ConsoleLink(s.ctx)
	s.must(err)
	jar, _ := cookiejar.New(nil)
	v := session{stage: s, browser: &http.Client{Jar: jar}}
	v.browser.CheckRedirect = func(r *http.Request, _ []*http.Request) error {
		v.home = r.URL.String()
		return nil
	}
	// Neither of these may use the link up.
	s.fetch(v.browser, http.MethodHead, issued.URL)
	s.fetch(v.browser, http.MethodGet, issued.URL, "Sec-Fetch-Site", "cross-site")
	if status, body := s.fetch(v.browser, http.MethodGet, issued.URL); status != http.StatusOK {
		s.t.Fatalf("signing in gave %d:\n%s", status, body)
	}
	return v, issued.URL
}

// sees checks a page for phrases, and for the absence of those that start with "!".
func (v session) sees(page string, want int, phrases ...string) (body string) {
	v.t.Helper()
	status, body := v.fetch(v.browser, http.MethodGet, v.home+page)
	if status != want || strings.Contains(body, "<img src=x") {
		v.t.Fatalf("page %q is not a harmless %d, but %d:\n%s", page, want, status, body)
	}
	for _, phrase := range phrases {
		if phrase, absent := strings.CutPrefix(phrase, "!"); strings.Contains(html.UnescapeString(body), phrase) == absent {
			v.t.Errorf("page %q is wrong about %q:\n%s", page, phrase, body)
		}
	}
	return body
}

func (s *stage) addHostileNames() {
	s.must(errOf(s.Admin.RACF(s.ctx, fmt.Sprintf("RACDCERT GENCERT SUBJECTSDN(CN('%s')) WITHLABEL('%[1]s') NISTECC", hostile))))
}

// bootUnsigned gives SYS1 a boot report in which the module PAYROLL fails.
func (s *stage) bootUnsigned() {
	s.write("payroll.bin", []byte("pay everyone"))
	s.pipe(nil, "sh", "-ec", `cd "$1"; export KEYPLEX_PROFILE=admin.toml
		keyplex signer create
		keyplex lib create payroll.bin load.xmi --dsn SYS1.LPALIB
		keyplex sysres build sysres --ipl-text payroll.bin --lpa load.xmi
		keyplex signer export signer.pem
		keyplex lpar trust SYS1 signer.pem
		! keyplex ipl sysres --mode enforce`, "sh", s.dir)
}

func TestConsole(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	s.store("ADMIN.SECRET", keyplex.ProtectDaemon, noise(1, 3000))
	s.must(errOf(s.Admin.Put(s.ctx, "ADMIN.OPEN", bytes.NewReader(noise(1, 1000)), keyplex.WriteOptions{})))
	s.addHostileNames()
	s.bootUnsigned()

	admin, link := s.signIn(s.Admin)
	admin.sees("", http.StatusOK, "All is well", "node1", "leader")
	admin.sees("keys", http.StatusOK, "ADMIN.SECRET")
	admin.sees("keys?prefix="+url.QueryEscape(hostile), http.StatusOK, hostile, "!ADMIN.SECRET")
	admin.sees("usage?label=ADMIN.SECRET", http.StatusOK, "on disk", "3.0 kB", "!ADMIN.OPEN")
	admin.sees("datasets", http.StatusOK, ">50%<", ">75%<", "ADMIN.SECRET", "ADMIN.OPEN")
	admin.sees("datasets?clear=on", http.StatusOK, "ADMIN.OPEN", "!ADMIN.SECRET")
	admin.sees("certificates", http.StatusOK, hostile)
	admin.sees("lpars", http.StatusOK, "waiting", "1 failed")
	admin.sees("boot?lpar=SYS1", http.StatusOK, "wait state EC9", "PAYROLL", "Module was not signed", "trusted")
	admin.sees("boot?lpar=SYS2", http.StatusOK, "It has had no IPL")
	admin.sees("audit?text=onerror", http.StatusOK, hostile, "!GenerateKey")
	_, ticket, _ := strings.Cut(link, "=")
	admin.sees("audit", http.StatusOK, "OpenConsole", "GenerateKey", "!"+ticket)

	t.Run("strangers", func(t *testing.T) {
		home, _ := url.Parse(admin.home)
		cookie := admin.browser.Jar.Cookies(home)[0].String()
		root := "http://" + home.Host
		for what, c := range map[string]struct {
			want        int
			method, url string
			headers     []string
		}{
			"a used link":           {http.StatusUnauthorized, http.MethodGet, link, nil},
			"no cookie":             {http.StatusUnauthorized, http.MethodGet, admin.home + "keys", nil},
			"the cookie alone":      {http.StatusUnauthorized, http.MethodGet, root + "/console/x/keys", []string{"Cookie", cookie}},
			"a name that rebinds":   {http.StatusMisdirectedRequest, http.MethodGet, admin.home, []string{"Cookie", cookie, "Host", "evil.example"}},
			"another port's page":   {http.StatusForbidden, http.MethodGet, admin.home, []string{"Cookie", cookie, "Sec-Fetch-Site", "same-site"}},
			"another site's form":   {http.StatusForbidden, http.MethodPost, admin.home + "signout", []string{"Cookie", cookie, "Origin", "http://evil.example"}},
			"the API, on this port": {http.StatusNotFound, http.MethodPost, root + "/keyplex.v1.KeyService/ListKeys", []string{"Cookie", cookie}},
			"all in order":          {http.StatusOK, http.MethodGet, admin.home, []string{"Cookie", cookie}},
		} {
			if status, _ := s.fetch(http.DefaultClient, c.method, c.url, c.headers...); status != c.want {
				t.Errorf("%s: got %d, want %d", what, status, c.want)
			}
		}
	})

	aliceClient := s.connect(s.enroll("ALICE"))
	alice, _ := s.signIn(aliceClient)
	for _, page := range []string{"keys", "datasets", "certificates"} {
		alice.sees(page, http.StatusOK, "!ADMIN.", "!onerror")
	}
	alice.sees("boot?lpar=SYS2", http.StatusForbidden)
	alice.sees("audit", http.StatusForbidden, "ALICE may not read the audit trail", "!GenerateKey")
	s.must(errOf(s.Admin.Grant(s.ctx, "ALICE", names.ClassKeys, "ADMIN.SECRET", keyplex.LevelRead)))
	alice.sees("keys", http.StatusOK, "ADMIN.SECRET")
	alice.sees("usage?label=ADMIN.SECRET", http.StatusForbidden, "!on disk")

	for _, page := range consolePages {
		alice, _ = s.signIn(aliceClient)
		s.must(errOf(s.Admin.RevokeUser(s.ctx, "ALICE")))
		alice.sees(page, http.StatusUnauthorized, "Your session has ended", "!ADMIN.")
		s.must(errOf(s.Admin.ResumeUser(s.ctx, "ALICE")))
		alice.sees(page, http.StatusUnauthorized)
	}

	for i := range 100 {
		s.must(errOf(s.Admin.GenerateKey(s.ctx, names.KeyLabel(fmt.Sprintf("K%03d", i)), "")))
	}
	next := func(body string) string {
		return html.UnescapeString(regexp.MustCompile(`class="more" href="(.*?)"`).FindStringSubmatch(body)[1])
	}
	admin.sees("keys"+next(admin.sees("keys", http.StatusOK, "K098", "!K099")), http.StatusOK, "K099", "!K098")
	admin.sees("audit"+next(admin.sees("audit?action=generatekey", http.StatusOK, "K000", "!ADMIN.SECRET")), http.StatusOK, "ADMIN.SECRET", "!K000")

	home, _ := url.Parse(admin.home)
	cookies := admin.browser.Jar.Cookies(home)
	s.fetch(admin.browser, http.MethodPost, admin.home+"signout")
	admin.browser.Jar.SetCookies(home, cookies)
	admin.sees("", http.StatusUnauthorized)
	if log := s.read(s.Nodes[0].Log()); bytes.Contains(log, []byte(ticket)) || bytes.Contains(log, []byte("console cannot")) {
		t.Errorf("the log has the link, or a fault:\n%s", log)
	}
}
