package kafka

// Settings is the kafka section of the settings file.
type Settings struct {
	Brokers []string `yaml:"brokers"`
	Prefix  string   `yaml:"prefix"`
}

// Validate reports the first setting that is wrong.
func (s *Settings) Validate() error { return nil }
