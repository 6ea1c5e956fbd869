package parser

import (
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/html"
)

// pager gathers what is needed to find the next page when no link says that it leads there.
type pager struct {
	arrow   int        // arrow is one more than the place of the first arrow that points on from a number.
	numbers []numbered // numbers holds the first run of numbered links in a pager.
	ended   bool
}

type numbered struct{ link, number int }

// read reports whether n, which will have that place among the links, says that it leads to the next page.
func (p *pager) read(n *html.Node, place int, text, label string, around region) bool {
	const short = 40
	if len(text) > short {
		return false
	}
	if number, err := strconv.Atoi(strings.Trim(text, "[]() ")); err == nil {
		p.addNumber(numbered{place, number}, around.pager)
		return false
	}
	classed := partsOf(n)&nextPart != 0 || n.Parent.FirstChild == n.Parent.LastChild && partsOf(n.Parent)&nextPart != 0
	classed = classed && !hasWord(attr(n, "class"), "prev", "previous")
	wordless := !strings.ContainsFunc(text, unicode.IsLetter)
	if saysNext(text) || wordless && (saysNext(label) || saysNext(attr(n, "title"))) || classed && (wordless || around.pager) {
		return true
	}
	afterNumber := len(p.numbers) > 0 && p.numbers[len(p.numbers)-1].link == place-1
	if p.arrow == 0 && (around.pager || afterNumber) && text != "" && strings.Trim(text, ">›»→❯⟩▶►＞ ") == "" {
		p.arrow = place + 1
	}
	return false
}

func (p *pager) addNumber(n numbered, inPager bool) {
	switch {
	case len(p.numbers) > 0 && p.numbers[len(p.numbers)-1].link != n.link-1:
		p.ended = p.ended || inPager
		if !p.ended {
			p.numbers = append(p.numbers[:0], n)
		}
	case !p.ended:
		p.numbers = append(p.numbers, n)
	}
}

// guessNext marks a pager's arrow, or else the number after the one that has no link.
func (p *page) guessNext() {
	links, numbers := p.doc.Links, p.pager.numbers
	switch {
	case slices.ContainsFunc(links, func(l Link) bool { return l.Marks&Next != 0 }):
	case p.pager.arrow > 0:
		links[p.pager.arrow-1].Marks |= Next
	default:
		wanted := p.currentNumber() + 1
		if i := slices.IndexFunc(numbers, func(n numbered) bool { return n.number == wanted }); i >= 0 {
			if next := &links[numbers[i].link]; namesPageNumber(next.URL) && continues(p.address, next.URL) {
				next.Marks |= Next
			}
		}
	}
}

// currentNumber returns the number of the open page: the one in its URL if the pager has no other link with it, or else
// the first that the pager has no link to.
func (p *page) currentNumber() int {
	linked := map[int]bool{}
	for _, n := range p.pager.numbers {
		linked[n.number] = p.doc.Links[n.link].URL != p.address
	}
	if !namesPageNumber(p.address) {
		return 1
	}
	address := strings.TrimRightFunc(p.address, func(r rune) bool { return !unicode.IsDigit(r) })
	if own, err := strconv.Atoi(address[len(strings.TrimRightFunc(address, unicode.IsDigit)):]); err == nil && !linked[own] &&
		linked[own-1] && linked[own+1] {
		return own
	}
	number := 1
	for linked[number] {
		number++
	}
	return number
}

// namesPageNumber tells a pager's numbers from the days of a calendar and the marks of footnotes.
func namesPageNumber(address string) bool {
	for word := range words(address) {
		switch string(word) {
		case "page", "paged", "pagina", "pagen", "seite", "pg", "p", "pn", "start", "offset":
			return true
		}
	}
	return false
}

// continues reports whether a link starts as the page's own URL does. A list of topics has a pager for each of them.
func continues(page, link string) bool {
	const ending = len("/page/100.html")
	page, _, _ = strings.Cut(page, "?")
	return strings.HasPrefix(link, page[:max(len(page)-ending, 0)])
}

// isOrdinal reports whether a text is the number of a page or of a post in a topic, such as "3" or "#12".
func isOrdinal(text string) bool {
	digits := strings.TrimPrefix(text, "#")
	return digits != "" && len(digits) < len("2026") && strings.Trim(digits, "0123456789") == ""
}

// isReference reports whether a number is that of an issue or a note which running text refers to, as in "see #7".
func isReference(text string, marks Mark) bool { return marks&Prose != 0 && text[0] == '#' }

func saysNext(text string) bool {
	const longest = 60
	if text == "" || len(text) > longest {
		return false
	}
	if strings.ContainsFunc(text, unicode.IsDigit) { // An example is "Next 10 results".
		text = strings.Join(strings.Fields(strings.Map(func(r rune) rune {
			if unicode.IsDigit(r) {
				return -1
			}
			return r
		}, text)), " ")
	}
	switch strings.ToLower(strings.TrimFunc(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsMark(r) })) {
	case "next", "next page", "go to next page", "go to the next page", "next results", "older", "older post", "older posts",
		"older entries", "older articles",
		"older stories", "older questions", "weiter", "vor", "vorwärts", "nächste", "nächste seite", "ältere beiträge",
		"suivant", "suivante", "suiv", "page suivante", "siguiente", "siguientes", "página siguiente", "següent",
		"próxima", "próximo", "próxima página", "seguinte", "página seguinte", "successiva", "successivo", "pagina successiva",
		"avanti", "prossima",
		"volgende", "volgende pagina", "nästa", "nästa sida", "neste", "neste side", "næste", "næste side", "seuraava", "seuraava sivu",
		"następna", "następny", "następna strona", "dalej", "další", "ďalšia", "ďalej", "következő", "următoarea", "înainte",
		"sljedeća", "sledeća",
		"sonraki", "sonraki sayfa", "ileri", "επόμενη", "επόμενο", "επόμενη σελίδα",
		"далее", "дальше", "вперед", "вперёд", "след", "следующая", "следующий", "следующие", "следующая страница", "далі",
		"наступна", "следваща",
		"下一页", "下一頁", "下页", "下頁", "后页", "後頁", "次へ", "次", "次のページ", "次のページへ", "次ページ", "다음", "다음 페이지", "다음페이지",
		"التالي", "التالية", "الصفحة التالية", "بعدی", "صفحه بعد", "הבא", "अगला", "ถัดไป", "หน้าถัดไป",
		"berikutnya", "selanjutnya", "halaman berikutnya", "seterusnya", "tiếp", "tiếp theo", "trang sau", "trang tiếp", "trang kế", "kế tiếp",
		"次の件", "następne", "अगला पृष्ठ",
		"entradas antiguas", "articles plus anciens", "sau":
		return true
	default:
		return false
	}
}
