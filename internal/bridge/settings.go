package bridge

// Settings is the bridge section of the settings file.
type Settings struct{}

// Validate reports the first setting that is wrong.
func (s *Settings) Validate() error { return nil }
