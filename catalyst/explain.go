package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/diagnose"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

func explainCommand() *cli.Command {
	return command(&cli.Command{
		Name: "explain", Usage: "show what a page would have prefetched, or what a reason in status means",
		ArgsUsage: "URL | --base URL FILE | REASON",
		Flags: []cli.Flag{jsonFlag(), &cli.StringFlag{Name: "base",
			Usage: "read a saved page, or - for standard input, as if from `URL`; contacts no site"}},
	}, explain, "Choosing", "Serving", "min-probability", "admin", "data-dir", "allow-net", "deny-net", "ca-file", "parent-proxy")
}

func explain(c *cli.Context, s *config.Settings) error {
	if c.NArg() != 1 {
		return errors.New("explain takes one URL, or --base URL and one FILE, or one reason")
	}
	word := c.Args().First()
	if c.String("base") != "" || strings.ContainsAny(word, "./:") {
		return explainPage(c, s)
	}
	meaning, known := reason.Reason(strings.ToLower(strings.Trim(word, ","))).Meaning()
	if !known {
		return fmt.Errorf("%q is neither a reason that status shows nor a URL; a saved page needs --base URL", word)
	}
	return printResult(c, meaning)
}

func explainPage(c *cli.Context, s *config.Settings) (err error) {
	e := diagnose.Explainer{Links: s.Links, Images: s.Images, Extractor: s.Extractor, Speculation: s.Speculation(),
		Learning: s.Learning(s.Policy)}
	if e.Guard, err = httpclient.NewGuard(s.AllowNet, s.DenyNet); err != nil {
		return err
	}
	e.Rules = func(q *speculate.Question) *speculate.Explanation {
		given, _ := engineClient(s).Rules(c.Context, q) // explain works without an engine too.
		return given
	}
	if learning := s.Learning(s.Policy); learning.Parts != 0 {
		e.Rank = func(u weburl.URL, links *pagelinks.List) ([]predict.Explained, bool) {
			ranked, err := engineClient(s).Rank(c.Context, admin.Page{URL: u, Links: *links})
			if err != nil {
				return predict.New(learning).Explain(predict.Nowhere(u, time.Now()), links), false
			}
			return slices.DeleteFunc(ranked, func(e predict.Explained) bool {
				return !e.Unlikely &&
					float64(e.Probability) < learning.MinProbability
			}), true
		}
	}
	u, err := weburl.Parse(cmp.Or(c.String("base"), c.Args().First()))
	if err != nil {
		return fmt.Errorf("%w; a saved page needs --base URL", err)
	}
	if s.Links > 0 {
		e.Links = s.Sites.Links.For(u, s.Links)
	}
	e.Images, s.ServeOnce, s.Sites.ServeOnce = s.Sites.Images.For(u, s.Images), s.Sites.ServeOnce.For(u, s.ServeOnce), nil
	var page httpcache.Response
	var fetched *fetcher.Response
	if c.String("base") != "" {
		page, err = savedPage(c.Args().First(), c.App.Reader)
	} else if why := e.Extractor.Rules.Page(u, u.Site()); why != reason.None && why != reason.Query {
		err = fmt.Errorf("catalyst would not fetch %s: %s. To see its links, save it and use --base", u, why)
	} else if e.Visitor, err = diagnose.NewVisitor(c.Context, s.Fetcher(), e.Extractor.Rules); err == nil {
		defer e.Visitor.Close()
		if u, fetched, err = e.Visitor.Page(u); err == nil {
			page = request.ResponseOf(fetched)
		}
	}
	if err != nil {
		return err
	}
	report, err := e.Page(u, page)
	if err != nil {
		return err
	}
	if fetched != nil {
		report.AddClients(s.Classifier(s.Extractor), fetched)
	}
	return printResult(c, report)
}

func savedPage(path string, stdin io.Reader) (page httpcache.Response, err error) {
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return page, err
		}
		defer f.Close()
		stdin = f
	}
	body, err := io.ReadAll(io.LimitReader(stdin, httpcache.MaxDecoded))
	return httpcache.Saved(body), err
}
