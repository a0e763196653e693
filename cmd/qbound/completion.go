package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// choices has the values of each enumerated flag. A key that begins with a
// command's name is for that command alone.
var choices = map[string][]string{
	"--aqm":            {"red", "none"},
	"--date-order":     {"dmy", "mdy", "ymd"},
	"--decimal":        {"point", "comma"},
	"--method":         {"direct", "coupling"},
	"--models":         {"independent", "correlated", "independent,correlated"},
	"--output":         {"table", "json", "csv"},
	"--scheme":         {"exact", "fine", "coarse"},
	"--service-values": {"bytes", "bits", "bytes/s", "bits/s", "packets", "mahimahi"},
	"--time-unit":      {"s", "ms", "us", "ns"},
	"--values":         {"bytes", "bits", "bytes/s", "bits/s", "counter", "packets"},
	"reduce --method":  {"optimal", "greedy", "one-pass", "equal-width", "hbsp"},
	"watch --from":     {"oldest", "latest", "next"},
}

func newCompletionCommand() *cobra.Command {
	shells := []string{"bash", "zsh", "fish", "powershell"}
	return &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print a script that completes commands and flags in bash, zsh, fish or powershell",
		Example: `  # In this bash, which needs the bash-completion package
  source <(qbound completion bash)

  # In every new zsh or fish
  qbound completion zsh > "${fpath[1]}/_qbound"
  qbound completion fish > ~/.config/fish/completions/qbound.fish

  # In this PowerShell
  qbound completion powershell | Out-String | Invoke-Expression`,
		ValidArgs: shells,
		RunE: func(cmd *cobra.Command, args []string) error {
			root, out := cmd.Root(), cmd.OutOrStdout()
			switch strings.Join(args, " ") {
			case "bash":
				return root.GenBashCompletionV2(out, true)
			case "zsh":
				return root.GenZshCompletion(out)
			case "fish":
				return root.GenFishCompletion(out, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(out)
			}
			return usagef("completion takes one SHELL; write bash, zsh, fish or powershell")
		},
	}
}

// addCompletions tells the shell what can follow each flag of cmd, and of the
// commands under it. Only a FILE or a DIR is completed from the disk.
func addCompletions(cmd *cobra.Command) {
	if !strings.Contains(cmd.Use, "FILE") && cmd.ValidArgs == nil && cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		values, ok := choices[cmd.Name()+" --"+f.Name]
		if !ok {
			values = choices["--"+f.Name]
		}
		directive := cobra.ShellCompDirectiveNoFileComp
		switch argument, _ := pflag.UnquoteUsage(f); {
		case f.Name == "plot":
			values, directive = []string{"svg", "png"}, cobra.ShellCompDirectiveFilterFileExt
		case argument == "DIR":
			directive = cobra.ShellCompDirectiveFilterDirs
		case argument == "FILE", argument == "":
			return
		}
		// It fails only for a flag that is absent, or has been registered.
		_ = cmd.RegisterFlagCompletionFunc(f.Name, cobra.FixedCompletions(values, directive))
	})
	for _, sub := range cmd.Commands() {
		addCompletions(sub)
	}
}
