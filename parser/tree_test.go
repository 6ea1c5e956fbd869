package parser

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/PuerkitoBio/goquery"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/catalyst/catalyst/internal/testenv"
)

// linkPaths returns, for each link, the selector that a browser's "Copy selector" would give without ids.
func linkPaths(parent *html.Node, prefix string) (paths []string) {
	place := 0
	for n := range parent.ChildNodes() {
		if n.Type != html.ElementNode {
			continue
		}
		place++
		path := fmt.Sprintf("%s>%s:%d", prefix, strings.ToLower(n.Data), place)
		if n.DataAtom == atom.A && has(n, "href") {
			paths = append(paths, path)
		}
		if n.DataAtom != atom.Template {
			paths = append(paths, linkPaths(n, path)...)
		}
	}
	return paths
}

func bothTrees(t require.TestingT, page []byte) (ours, goquerys []string) {
	page, _ = toUTF8(page, "", metaCharset)
	root, _ := buildTree(page)
	doc, err := goquery.NewDocumentFromReader(bytes.NewReader(page))
	require.NoError(t, err)
	return linkPaths(root, ""), linkPaths(doc.Nodes[0], "")
}

func TestTheTreeIsGoquerys(t *testing.T) {
	for _, page := range []string{
		`@`, `<title>t</title><meta>@`, `<head></head><link><body>@</body></html>@`, `<html lang=x><p>@<p>@</p></p>@`,
		`<table><tr><td>@<td>@<tr><th>@</table>@`, `<table><td>@`, `<table><col><thead><tr><td>@<tbody><td>@<tfoot><td>@`,
		`<table>@<div>@</div><tr>@<td>@`, `<table><form><input type=hidden><tr><td>@</form>@`, `<td>@</td><tr>@`,
		`<table><tr><td><table><td>@</table>@<td>@`, `<table><table><td>@`, `<div><table><td></div>@`,
		`<p><table><td>@`, `<!DOCTYPE html><p><table><td>@`, `<!DOCTYPE HTML PUBLIC "-//W3C//DTD HTML 4.01 Transitional//EN"><p><table><td>@`,
		`<ul><li><div>@<li>@<ul><li>@</ul></li>@`, `<dl><dt>@<dd><b>@<dt>@`, `<h1>@<h2>@</h3>@`, `<span><div></span>@`,
		`<p><b>@<p>@`, `<b><div>x</b>@</div>@`, `<b><i><p>x</b>@</i>@`, `<a href=x><div>x@</div>@`, `<font><table><td></font>@</table>@`,
		`<form><div></form>@</div><form><form>@`, `<button><p>@<button>@`, `<svg><g/><a href=x></a><p>@`, `<svg><title/></svg>@`,
		`<template><tr><td></template>@`, `</br>@`, `<select><option>a<option>b</select>@`,
	} {
		ours, goquerys := bothTrees(t, []byte(strings.ReplaceAll(page, "@", "<a href=x>y</a>")))
		assert.Equal(t, goquerys, ours, page)
	}
}

func TestTheTreeIsGoquerysOnRealPages(t *testing.T) {
	for name, page := range testenv.Pages(t) {
		ours, goquerys := bothTrees(t, page)
		assert.Equal(t, goquerys, ours, name)
	}
}

func TestNoOrderOfTagsLosesALink(t *testing.T) {
	tags := strings.Fields("a b i p div li ul table tr td tbody col caption form svg button h1 body html head object select option nobr")
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		var page strings.Builder
		for range 25 {
			fmt.Fprintf(&page, []string{"<%s>", "<%s>x", "</%s>"}[random.IntN(3)], tags[random.IntN(len(tags))])
		}
		require.Equal(t, "/last", targets(parsePage(t, page.String()+"<area href=/last>")), page.String())
	}
}

// BenchmarkTreeAgreement counts the links of a corpus that stand where goquery puts them.
func BenchmarkTreeAgreement(b *testing.B) {
	var pages, samePages, links, sameLinks float64
	for _, page := range testenv.LabelledPages(b) {
		ours, goquerys := bothTrees(b, page.Body)
		pages++
		if slices.Equal(ours, goquerys) {
			samePages++
		}
		slices.Sort(ours)
		for _, path := range goquerys {
			links++
			if _, found := slices.BinarySearch(ours, path); found {
				sameLinks++
			}
		}
	}
	b.ReportMetric(pages, "pages")
	b.ReportMetric(100*samePages/pages, "%pages")
	b.ReportMetric(100*sameLinks/links, "%links")
}
