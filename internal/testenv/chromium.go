package testenv

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/chromedp/cdproto/fetch"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

// Chromium opens a tab that stays until the test ends, and trusts the certificate authority with that pin. All
// requests go to the proxy, except those for loopback if loopbackDirect is set.
func Chromium(t testing.TB, proxy, pin string, loopbackDirect bool, more ...chromedp.ExecAllocatorOption) context.Context {
	profile, err := os.MkdirTemp("", "catalyst-chromium-")
	require.NoError(t, err)
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(Program(t, "chromium", "chromium-browser")), chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun,
		// Chromium would cache nothing if it only ignored the certificate error.
		chromedp.Flag("ignore-certificate-errors-spki-list", pin),
		chromedp.WindowSize(1280, 720), chromedp.UserDataDir(profile), chromedp.Env("HOME="+profile, "TMPDIR="+profile),
		chromedp.Flag("autoplay-policy", "no-user-gesture-required"), chromedp.Flag("mute-audio", true),
		chromedp.ProxyServer(proxy), chromedp.WSURLReadTimeout(time.Minute), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
	}
	for _, name := range []string{"quic", "background-networking", "component-update", "sync"} {
		options = append(options, chromedp.Flag("disable-"+name, true))
	}
	if !loopbackDirect {
		options = append(options, chromedp.Flag("proxy-bypass-list", "<-loopback>"))
	}
	ctx, quit := chromedp.NewExecAllocator(context.Background(), append(options, more...)...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() {
		closeTab()
		quit()
		Await(t, "Chromium to let go of its folder", func() bool { return os.RemoveAll(profile) == nil })
	})
	require.NoError(t, chromedp.Do(ctx))
	return ctx
}

// SignInToProxy has a tab answer the proxy's request for a login, as its user would.
func SignInToProxy(tab context.Context, t testing.TB, name, password string) {
	login := &fetch.AuthChallengeResponse{Response: "ProvideCredentials", Username: name, Password: password}
	paused, challenges := chromedp.Events(tab, fetch.RequestPaused), chromedp.Events(tab, fetch.AuthRequired)
	go func() {
		for e, err := range paused {
			if err == nil {
				_, _ = chromedp.Call(tab, fetch.ContinueRequest, fetch.ContinueRequestParams{RequestID: e.RequestID})
			}
		}
	}()
	go func() {
		for e, err := range challenges {
			if err == nil {
				_, _ = chromedp.Call(tab, fetch.ContinueWithAuth, fetch.ContinueWithAuthParams{RequestID: e.RequestID, AuthChallengeResponse: login})
			}
		}
	}()
	_, err := chromedp.Call(tab, fetch.Enable, fetch.EnableParams{HandleAuthRequests: new(true)})
	require.NoError(t, err)
}
