package main

import (
	"errors"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
)

func generateCommand() *cli.Command {
	return &cli.Command{
		Name: "generate", Usage: "print a commented config file, the man page, or completion for bash", ArgsUsage: "config | man | bash",
		HideHelpCommand: true, Action: generate,
	}
}

func generate(c *cli.Context) error {
	var text string
	switch strings.Join(c.Args().Slice(), " ") {
	case "config":
		text = sampleConfig()
	case "man":
		text = manPage(newApp())
	case "bash":
		text = completion(newApp())
	default:
		return errors.New("say what to generate: config, man or bash")
	}
	_, err := io.WriteString(c.App.Writer, text)
	return err
}

func sampleConfig() string {
	text, group := `# Settings of catalyst, each with its default. Every command reads this file, so keep
# passwords out of it: the service also reads CATALYST_* variables from /etc/default/catalyst.
# "systemctl reload catalyst" applies a change, unless the setting says otherwise.
`, ""
	for _, s := range config.Table() {
		if s.Group != group {
			group, text = s.Group, text+"\n\n### "+s.Group+"\n"
		}
		usage, line := strings.ReplaceAll(s.Usage, "`", ""), config.Line(s.Name, s.Default)
		if s.Change == config.ByRestart {
			usage += ". Needs a restart"
		}
		if s.Kind == config.List || s.Kind == config.Repeated {
			var items []string
			for item := range strings.FieldsFuncSeq(s.Default, func(r rune) bool { return r == ',' }) {
				items = append(items, strconv.Quote(item))
			}
			line = s.Name + " = [" + strings.Join(items, ", ") + "]"
		}
		text += "\n# " + strings.ToUpper(usage[:1]) + usage[1:] + ".\n#" + line + "\n"
	}
	return text + `

### Sites
# A site may have its own ` + strings.Join(config.SiteKeys(), ", ") + `. These tables must come last.
# "catalyst set --save --for example.org links=0" writes one, and leaves that site out.
# [sites."example.org"]
# links = 0
`
}

// everyCommand yields the commands by their full names, each before its subcommands.
func everyCommand(commands []*cli.Command) iter.Seq2[string, *cli.Command] {
	return func(yield func(string, *cli.Command) bool) {
		for _, c := range commands {
			if !yield(c.Name, c) {
				return
			}
			for name, sub := range everyCommand(c.Subcommands) {
				if !yield(c.Name+" "+name, sub) {
					return
				}
			}
		}
	}
}

// manPage returns the man page. It lists the settings once, where cli's generator would repeat them under each
// command.
func manPage(app *cli.App) string {
	escape := strings.NewReplacer(`\`, `\e`, "-", `\-`, "`", "", "\n", " ").Replace
	var text strings.Builder
	text.WriteString(".TH CATALYST 8\n.SH NAME\ncatalyst \\- " + app.Usage + "\n.SH SYNOPSIS\n.B catalyst\nCOMMAND [FLAG...] [ARGUMENT...]\n" +
		".SH DESCRIPTION\n" + escape(app.Description) + "\n.SH COMMANDS\n")
	item := func(term, meaning string) {
		text.WriteString(".TP\n.B " + escape(strings.TrimSpace(term)) + "\n" + escape(meaning) + "\n")
	}
	flag := func(f cli.Flag) {
		term, meaning, _ := strings.Cut(f.String(), "\t")
		term, _, _ = strings.Cut(term, " [ ") // Drop the suffix that marks a flag as repeatable.
		item(term, meaning)
	}
	for name, c := range everyCommand(app.Commands) {
		item(name+" "+c.ArgsUsage, strings.TrimSpace(c.Usage+". "+c.Description))
		text.WriteString(".RS\n")
		for _, f := range c.VisibleFlags() {
			if f.(cli.CategorizableFlag).GetCategory() == "" && f.Names()[0] != "config" {
				flag(f)
			}
		}
		text.WriteString(".RE\n")
	}
	text.WriteString(".SH SETTINGS\n")
	for _, f := range settingFlags() {
		flag(f)
	}
	text.WriteString(".SH FILES\n")
	item(defaultConfig, "The settings. serve reads it again on SIGHUP.")
	item("/var/lib/catalyst", "The store, the click history and the token.")
	item("/usr/share/doc/catalyst", "The manual.")
	return text.String() + ".SH SEE ALSO\n.BR squid (8)\n"
}

// completion returns a bash script that offers a command's subcommands and flags, and otherwise lets bash offer
// files.
func completion(app *cli.App) string {
	showEverySetting([]*cli.Command{app.Command("serve")})
	words := func(c *cli.Command) (list []string) {
		for _, sub := range c.Subcommands {
			list = append(list, sub.Name)
		}
		for _, f := range c.VisibleFlags() {
			list = append(list, "--"+f.Names()[0])
		}
		if c.Name == "set" {
			for _, key := range settable() {
				list = append(list, key+"=")
			}
		}
		return append(list, "--help")
	}
	cases := "\t*) words='" + strings.Join(words(&cli.Command{Subcommands: app.Commands}), " ") + "' ;;\n"
	for name, c := range everyCommand(app.Commands) { // Cases are prepended, since the longer name must match first.
		cases = "\t'" + name + " '*) words='" + strings.Join(words(c), " ") + "' ;;\n" + cases
	}
	return `_catalyst() {
	local words word=${COMP_WORDS[COMP_CWORD]}
	case "${COMP_WORDS[*]:1:COMP_CWORD-1} " in
` + cases + `	esac
	COMPREPLY=($(compgen -W "$words" -- "$word"))
	if [[ -z $word && $words == --* && $words != *=* ]]; then
		COMPREPLY=()
	elif [[ ${COMPREPLY[0]} == *= ]]; then
		compopt -o nospace 2>/dev/null
	fi
	return 0
}
complete -o default -F _catalyst catalyst
`
}
