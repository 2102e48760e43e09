package privacy

// Spellings returns the folded spellings of the id and of the other identifiers.
func (s *Subject) Spellings() []string {
	texts := make([]string, len(s.spellings))
	for i, spelled := range s.spellings {
		texts[i] = spelled.text
	}
	return texts
}

// IsMentionedIn is IsIn for a text with a label: the JSON key or the target type that says what the text is.
func (s *Subject) IsMentionedIn(label, text string) bool {
	var m match
	s.matchText(&m, label, text)
	return m.certainty == certain
}
