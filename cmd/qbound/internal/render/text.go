package render

import (
	"strconv"
	"strings"
	"unicode"
)

// Printable escapes whatever in s a terminal would act on rather than show.
func Printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
