package pagelinks

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/parser"
)

func at(t testing.TB, ref string) weburl.URL {
	t.Helper()
	u, ok := weburl.URL("http://www.uni.edu/").Follow(ref)
	require.True(t, ok, ref)
	return u
}

func patterns(t testing.TB, list string) (p Patterns) {
	t.Helper()
	_, err := p.AddList(strings.Lines(list))
	require.NoError(t, err)
	return p
}

func TestPages(t *testing.T) {
	r := NewRules(RulesConfig{
		Publishers: patterns(t, Publishers),
		Deny:       patterns(t, "hr.uni.edu\n/private/"),
		Allow:      patterns(t, "wiki.uni.edu\narxiv.org/list/\n/private/open"),
	})
	for want, refs := range map[reason.Reason]string{
		reason.None: `/ /wp/Deletion_(genetics).htm /blog/cartography /cancel-culture /how-to-unsubscribe-from-bad-habits
			/2019/11/19/the-10-best-5g-phones-of-2019-so-far-ranked-and-reviewed /wiki/Like_a_Rolling_Stone /docs/login/troubleshooting
			/article/us-usa-trade-china-idUSKBN1XT2AB /p/a-story-1f3a9c0b77de /status/1196786548234567680 /api/AbstractSingletonProxyFactoryBean
			/wiki/Donaudampfschifffahrtsgesellschaft /news/voters /address /@someone /catalog/outdoor /blog/outlook /wiki/遺伝子削除の歴史
			//news.uni.edu/a //wiki.uni.edu/w?title=Cat //arxiv.org/list/cs /courses/CS101-Fall2026-Syllabus /downloads /docs/add-ons
			/wiki/Watch /wiki/Bookmark /wiki/RSS /wiki/Export /wiki/Toggle /wiki/Node.js /wiki/Special_relativity
			/psychology/attachment /trade/export
			/news/how-to-renew-a-passport /watch/live /2024/report /go/tutorial /chemistry/atom /wiki/Click /library/renewals /docs/manage/users
			/library/printing.aspx /research/export-controls.aspx /courses/attachment-theory.php /books/new /visit/2025 /books/55/read
			/article/court-rules-on-appeal-9f3b1c7d2e8a4f60b5d1c3e7a9f20b46
			/wiki/Currency /news/language-change /maths/set-theory /news/a?utm_source=x&utm_medium=y /a?mtm_campaign=x /a?pk_campaign=x&pk_kwd=y
			/archives/list/field@uni.edu/ /hyperkitty/list/a-b@uni.edu/2026/12/ /archives/list/a@uni.edu/thread/VE6XLDQS7OQLHB5AFQJ42TYO2C7M3B7N/`,
		reason.Special: `/wiki/Special:Random /wiki/Spezial:Suche /w/index.php?title=Special:Export //wiki.uni.edu/Служебная:Поиск
			/cdn-cgi/l/email-protection`,
		reason.ActionPath: `/account/logout /LOGOUT /Log-Out.aspx /users/sign_out /logOff.do /%6cogout /doLogout /auth/logout/all /posts/4/delete
			/delete/4 /deleteItem.php /delete_account /cart/add/7 /item/7/remove-from-cart /vote/up/3 /unsubscribe/81 /wp-login.php /posts/4/edit
			/abmelden /Löschen/3 /d%C3%A9connexion /cerrar-sesion /uitloggen /wyloguj /logga-ut /выход /ログアウト /記事/削除 /logout;x=1
			/shop/?add-to-cart=7 //wiki.uni.edu/w?action=delete /wiki/Special:UserLogout
			/loans/41/renew /WatchTopic-41.html /threads/a-title.41/watch /posts/41/bookmark /bookmark/41 /forums/mark-read
			/toggle_mobile /user/tuichu
			/component/banners/click/41 /out/7 /adclick.php /go.php?id=3 /fav.php?id=3 /settracking.php?id=3 /退出 /로그아웃 /dang-xuat
			/member/loginout /user/quit /index.php?page=deletepost&id=5 /?p=addfav&id=5 /borrow.php?id=5 /hold.php?id=5
			/banner.php?id=5 /hit.php?id=5
			/loans/55/extend /notifications/read-all /notifications/55/read /messages/55/unread /item/55/addtowatchlist /set-theme/dark /setlang/de
			/switch-currency/usd /directory/currency/switch/currency/EUR/ /notices/7/toggle-visibility /changeLanguage/de
			/stores/store/switch/ /select_country/fr
			//wiki.uni.edu/opac-renew.pl?item=4 //wiki.uni.edu/misc.php?action=markread //wiki.uni.edu/w?do=edit //wiki.uni.edu/g?join=1`,
		reason.Token: `/e/Zk3q9XbT7mW2pL8vR4nYc6Hd /r/550e8400-e29b-41d4-a716-446655440000 /d41d8cd98f00b204e9800998ecf8427e.html
			/a;jsessionid=1 /(S(abc))/a /invite/a1B2c3 /otp/493817 /u/ann@uni.edu /t/eyJhbGciOiJIUzI1NiJ9.eyJpZCI6MX0.c2ln
			/thread/VE6XLDQS7OQLHB5AFQJ42TYO2C7M3B7N/ /archives/list/a@uni.edu/key/VE6XLDQS7OQLHB5AFQJ42TYO2C7M3B7N/
			/x/Zk3q9X-bT7mW2pL_8vR4nYc //wiki.uni.edu/w?token=1
			/x/please-confirm-address-9f3b1c7d2e8a4f60b5d1c3e7a9f20b46 /invite/come-and-play-9f3b1c7d2e8a4f60b5d1c3e7a9f20b46
			/r/ann-9f3b1c7d2e8a4f60b5d1c3e7`,
		reason.Query: `/search?q=a /a? /a?utm_source=x&q=a`,
		reason.Download: `/a.PDF /a.tar.gz /v.mp4 /photo.jpg /doi/pdf/10.1/x /file/download/3 /blog/feed/ /rss/ /feeds/question/4 /atom /rss.php
			/attachments/photo-jpg.41/ /attachment.php?id=4 /download/file.php?id=4 /export.php?id=4 /records/4/export /export/csv /news/4/print
			/dl.php?id=5 /getpdf.php?id=5 /grades/export-csv /data/exportExcel /calendar/55/ics /blog/atom /news/rss-feed`,
		reason.OffSite: `//other.edu/ //uni.edu.example.com/ //notdoi.org/`,
		reason.Denied:  `//a.HR.uni.edu/ /Private/x /%70rivate/open`,
		reason.Publisher: `//dx.doi.org/10.1/x //www.sciencedirect.com/ //www-nature-com.ezproxy.uni.edu/ //proxy1.lib.uni.edu/
			//arxiv.org/abs/1`,
	} {
		for ref := range strings.FieldsSeq(refs) {
			assert.Equal(t, want, r.Page(at(t, ref), "uni.edu"), ref)
		}
	}
	assert.Equal(t, reason.None, NewRules(RulesConfig{AnySite: true}).Page(at(t, "//other.edu/"), "uni.edu"))
}

func TestResources(t *testing.T) {
	r := NewRules(RulesConfig{Deny: patterns(t, "ads.example")})
	for ref, want := range map[string]reason.Reason{
		"//cdn.example/d41d8cd98f00b204e9800998ecf8427e.js?v=2": reason.None,
		"/icons/delete.png":    reason.None,
		"/thumb?w=200":         reason.None,
		"/logout":              reason.ActionPath,
		"/i.php?do=delete":     reason.ActionPath,
		"/a.png?PHPSESSID=1":   reason.Token,
		"//ads.example/ad.png": reason.Denied,
	} {
		assert.Equal(t, want, r.Resource(at(t, ref)), ref)
	}
}

func TestText(t *testing.T) {
	r := NewRules(RulesConfig{})
	for want, texts := range map[reason.Reason]string{
		reason.ActionText: `Unsubscribe|LOG OUT|Sign out (ann)|lOgOuT|To unsubscribe from this list, click here|Delete my account|` +
			`[delete]|Add to cart
			|Remove from basket|Vote up|Cancel order #12|ABMELDEN|Konto löschen|Se déconnecter|SE DESABONNER|Supprimer mon compte|Cerrar sesión
			|Darse de baja|Esci|Sair|Verwijderen|Logga ut|Kirjaudu ulos|Wyloguj się|Odhlásit se|ÇIKIŞ YAP|ΑΠΟΣΎΝΔΕΣΗ|ВЫЙТИ|ログアウト|ﾛｸﾞｱｳﾄ|この記事を削除する
			|配信停止はこちら|Ｌｏｇｏｕｔ|退出|退出登录|登出|注销|로그아웃|تسجيل الخروج|خروج|Keluar|Đăng xuất|Dang xuat|Renew|Renew all|Verlängern
			|退出当前账号|注销账号|로그아웃하기|الخروج|Keluar dari akun|Thoát tài khoản|Leihfrist verlängern|Add to watch list
			|Watch|Watch this Topic|Bookmark|Mark all forums read|Mark as unread|Toggle dark mode|Moderate this quiz|Log in with Google`,
		reason.None: `Deletion (genetics)|Cancel culture|Like a Rolling Stone|How to remove stains|Why nobody can log out of social media any more
			|The vote in Ohio|Home|My account of the war|Order|Next page|All posts|削除された場面の一覧|ニュース|英国退出欧盟|My watch|Watch: storm hits ` +
			`the coast|Mark Twain
			|図書館の開館時間延長|Renewable energy|Test results|New books|`,
	} {
		for text := range strings.SplitSeq(texts, "|") {
			got, _ := r.Markup(parser.Link{Text: text})
			assert.Equal(t, want, got, text)
		}
	}
}

func TestAnArticleMayHaveTheNameOfAnAction(t *testing.T) {
	r := NewRules(RulesConfig{})
	for link, want := range map[[2]string]reason.Reason{
		{"Watch", "/wiki/Watch"}: reason.None, {"Bookmark", "/glossary/bookmark"}: reason.None, {"Vote", "/wiki/Vote"}: reason.None,
		{"Watch", "/t/41"}: reason.ActionText, {"Delete", "/wiki/Owls"}: reason.ActionText, {"Watch", "/wiki/Watch?x=1"}: reason.ActionText,
	} {
		why, _ := r.Markup(parser.Link{Text: link[0], URL: string(at(t, link[1]))})
		assert.Equal(t, want, why, link)
	}
}

func TestRandomTokensAreCaught(t *testing.T) {
	const lower, upper, digits = "abcdefghijklmnopqrstuvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ", "0123456789"
	random := rand.New(rand.NewPCG(1, 2))
	for name, alphabet := range map[string]string{
		"hex": digits + "abcdef", "base36": digits + lower, "base62": digits + lower + upper, "base64url": digits + lower + upper + "-_",
	} {
		for size, least := range map[int]int{20: 900, 32: 980} {
			caught := 0
			for range 1000 {
				token := make([]byte, size)
				for i := range token {
					token[i] = alphabet[random.IntN(len(alphabet))]
				}
				if tokenInPath("/x/" + string(token)) {
					caught++
				}
			}
			t.Logf("%s, %d characters: %d of 1000", name, size, caught)
			assert.GreaterOrEqual(t, caught, least)
		}
	}
}

func TestPatterns(t *testing.T) {
	for rule, c := range map[string]struct{ yes, no string }{
		"*.Example.com":             {"//a.example.com/", "//myexample.com/"},
		".example.com.":             {"//example.com:81/", "//example.com.au/"},
		"https://example.com/a/*/c": {"https://example.com/A/b/c/d", "//example.com/a/b/c"},
		"example.com:81":            {"//example.com:81/", "//example.com/"},
		"bücher.example/é":          {"//xn--bcher-kva.example/%c3%a9", "//bücher.example/e"},
		"*/tmp/":                    {"/a/tmp/b", "/tmpl"},
		"*print*":                   {"/a?print=1", "/a"},
		"cdn*.example.com":          {"//a.cdn2.example.com/", "//example.com/"},
		"[::1]":                     {"//[::1]:8/", "//[::2]/"},
	} {
		p := patterns(t, rule+" # why\n\n")
		assert.True(t, p.Match(at(t, c.yes)), rule)
		assert.False(t, p.Match(at(t, c.no)), rule)
	}
	for _, rule := range []string{"a.com b.com", "ftp://a.com", "a.com,b.com", "a:b", ".*news.*", "a.com/.*", `a.com/x$`} {
		_, err := new(Patterns).AddList(strings.Lines("\n" + rule))
		assert.ErrorContains(t, err, "line 2", rule)
	}
}

func FuzzRules(f *testing.F) {
	f.Add("*.a.test/b*", "/Log-Out.php;x/%e9?a=b")
	r := NewRules(RulesConfig{})
	f.Fuzz(func(t *testing.T, rule, ref string) {
		r.Markup(parser.Link{Text: ref})
		u, ok := weburl.URL("http://a.test/").Follow(ref)
		var deny Patterns
		if ok && deny.Add(rule) == nil {
			denying := Rules{RulesConfig: RulesConfig{Deny: deny}, words: r.words}
			require.Equal(t, deny.Match(u), denying.Page(u, "a.test") == reason.Denied)
		}
	})
}

func TestANonceIsATokenEvenUnderAnAllowRule(t *testing.T) {
	var cfg RulesConfig
	require.NoError(t, cfg.Allow.Add("a.test"))
	for query, want := range map[string]reason.Reason{
		"_ajax_nonce=3f2a": reason.Token, "x=1&wc_nonce=ab": reason.Token, "csrfmiddleware=1": reason.Token, "annonce=4": reason.None,
	} {
		assert.Equal(t, want, NewRules(cfg).Page(weburl.URL("http://a.test/x.php?"+query), "a.test"), query)
	}
}

func TestWhatCouldHoldAShortToken(t *testing.T) {
	for target := range strings.FieldsSeq("/s/x7Kp2 /r/a1b2 /t/482913 /d/qzxwvk /p/AbCdEf /invite/blue /x?key=blue /u/file123") {
		assert.True(t, URLMayHoldToken(weburl.URL("https://a.test"+target)), target)
	}
	for target := range strings.FieldsSeq("/ /index.php/Alpine_birds /2024/03/01/open-day/ /wiki/McDonald /wiki/%C3%89cole /v2/physics " +
		"/doku.php?id=birds") {
		assert.False(t, URLMayHoldToken(weburl.URL("https://a.test"+target)), target)
	}
}
