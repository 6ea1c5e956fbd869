package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
)

// helpAll is the flag that shows the settings which a command's help leaves out.
const helpAll = "help-all"

// arrange puts the command first, then its flags, then its arguments. People
// type them in any order, and cli would take a late flag for an argument.
func arrange(commands []*cli.Command, args []string) ([]string, error) {
	var path, flags, rest []string
	known := settingFlags() // These flags are known before the command is named.
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		switch {
		case arg == "--":
			rest, args = append(rest, args...), nil
		case len(arg) > 1 && arg[0] == '-':
			takesValue, err := checkFlag(known, arg, path)
			if err != nil {
				return nil, err
			}
			flags = append(flags, arg)
			if takesValue {
				if len(args) == 0 || strings.HasPrefix(args[0], "--") {
					return nil, fmt.Errorf("%s needs a value", arg)
				}
				flags, args = append(flags, args[0]), args[1:]
			}
		case len(commands) == 0:
			rest = append(rest, arg)
		case arg == "help":
			flags = append(flags, "--help")
		default:
			i := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.Name == arg })
			if i < 0 {
				return nil, fmt.Errorf("unknown command %q; see `%s`", arg, helpFor(path))
			}
			path, known, commands = append(path, arg), commands[i].Flags, commands[i].Subcommands
		}
	}
	if slices.Contains(flags, "--version") || slices.Contains(flags, "-v") {
		return []string{"--version"}, nil
	}
	if len(commands) > 0 || slices.Contains(flags, "--help") || slices.Contains(flags, "-h") || slices.Contains(flags, "--"+helpAll) {
		return append(path, "--help"), nil
	}
	return slices.Concat(path, flags, []string{"--"}, rest), nil
}

// checkFlag reports whether the next argument is the flag's value.
func checkFlag(known []cli.Flag, arg string, path []string) (takesValue bool, err error) {
	name, _, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
	if slices.Contains([]string{"help", helpAll, "h", "version", "v"}, name) {
		return false, nil
	}
	for _, flag := range known {
		if slices.Contains(flag.Names(), name) {
			_, isSwitch := flag.(*cli.BoolFlag)
			return !isSwitch && !hasValue, nil
		}
	}
	return false, fmt.Errorf("unknown flag --%s; %s", name, config.Suggest(name, "see `"+helpFor(path)+"`"))
}

func helpFor(path []string) string {
	return strings.Join(slices.Concat([]string{"catalyst"}, path, []string{"--help"}), " ")
}
