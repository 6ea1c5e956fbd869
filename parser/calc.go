package parser

import "strings"

// calculate evaluates a CSS length that may use calc, min and max.
func (s screen) calculate(text string, depth int) (float64, bool) {
	const maxLength, maxDepth = 200, 24 // These bound the work on a hostile page.
	if text = strings.TrimSpace(text); len(text) > maxLength || depth > maxDepth {
		return 0, false
	}
	for _, operators := range [...]string{"+-", "*/"} {
		if i := lastOperator(text, operators); i > 0 {
			a, okA := s.calculate(text[:i], depth+1)
			b, okB := s.calculate(text[i+1:], depth+1)
			return apply(text[i], a, b), okA && okB && (b != 0 || text[i] != '/')
		}
	}
	function, arguments, ok := strings.Cut(strings.TrimSuffix(text, ")"), "(")
	if !ok {
		return s.pixels(text)
	}
	first, rest := cutAtComma(arguments)
	a, okA := s.calculate(first, depth+1)
	if rest == "" {
		return a, okA
	}
	b, okB := s.calculate(function+"("+rest+")", depth+1)
	if function == "max" {
		return max(a, b), okA && okB
	}
	return min(a, b), okA && okB && function == "min"
}

// lastOperator returns the place of the last of those operators outside brackets, or -1. A sign is an operator only
// before a space.
func lastOperator(text, operators string) int {
	depth := 0
	for i := len(text) - 1; i >= 0; i-- {
		switch c := text[i]; {
		case c == ')':
			depth++
		case c == '(':
			depth--
		case depth == 0 && strings.IndexByte(operators, c) >= 0 && (c == '*' || c == '/' || strings.HasPrefix(text[i+1:], " ")):
			return i
		}
	}
	return -1
}

func apply(operator byte, a, b float64) float64 {
	switch operator {
	case '+':
		return a + b
	case '-':
		return a - b
	case '*':
		return a * b
	default:
		return a / b
	}
}
