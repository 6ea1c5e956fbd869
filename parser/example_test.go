package parser_test

import (
	"fmt"

	"github.com/catalyst/catalyst/parser"
)

func ExampleParser_HTML() {
	p, err := parser.New(nil, nil)
	if err != nil {
		panic(err)
	}
	doc, err := p.HTML(parser.Source{
		URL:         "https://example.org/birds/",
		ContentType: "text/html",
		Body:        []byte(`<nav><a href="/">Home</a></nav> <main><a href="owls">Owls</a> <img src="owl.jpg"></main>`),
	})
	if err != nil {
		panic(err)
	}
	for _, link := range doc.Links {
		fmt.Println(link.URL, "is in a menu:", link.Marks&parser.Navigation != 0)
	}
	fmt.Println(doc.Resources[0].URL)
	// Output:
	// https://example.org/ is in a menu: true
	// https://example.org/birds/owls is in a menu: false
	// https://example.org/birds/owl.jpg
}
