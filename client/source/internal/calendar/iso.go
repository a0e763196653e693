package calendar

// parseISO is the fast path of [parser.parse], for the spelling of most long files:
// 2026-03-01T09:00:00, or with a space for the T, and then any fraction, and Z or an
// offset. It fails on any other text, and leaves p of no use.
func (p *parser) parseISO() bool {
	const length = len("2006-01-02T15:04:05")
	if len(p.rest) < length {
		return false
	}
	text := [length]byte(p.rest)
	if text[4] != '-' || text[7] != '-' || text[10] != 'T' && text[10] != ' ' || text[13] != ':' || text[16] != ':' {
		return false
	}
	allDigits := true
	pair := func(i int) int {
		tens, ones := text[i]-'0', text[i+1]-'0'
		allDigits = allDigits && max(tens, ones) <= 9
		return int(tens)*10 + int(ones)
	}
	p.fields[0], p.fields[1], p.fields[2] = pair(0)*100+pair(2), pair(5), pair(8)
	p.rest, p.Orders, p.Spelled = p.rest[length:], YearFirst, true
	if !p.setClock(pair(11), pair(14), pair(17)) || !allDigits || !p.exists(YearFirst) {
		return false
	}
	switch {
	case len(p.rest) == 0:
		return true
	case p.rest[0] == 'Z':
		p.HasZone = true
		return len(p.rest) == 1
	}
	return (p.rest[0] == '+' || p.rest[0] == '-') && p.offset() && len(p.rest) == 0
}
