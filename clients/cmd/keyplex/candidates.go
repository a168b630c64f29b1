package main

import (
	"context"
	"maps"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/smf"
)

func (a *app) dsCandidates() *cobra.Command {
	candidates := listing[smf.Candidate]{"data_sets", "NAME\tCAN BE ENCRYPTED\tUSED BY", "No data sets.", func(c smf.Candidate) []string {
		verdict := "no: " + strings.Join(c.Obstacles, "; ")
		if c.Encrypted {
			verdict = "is already"
		} else if c.Eligible {
			verdict = "yes"
		}
		return []string{string(c.Name), verdict, joined(c.Users)}
	}}
	return leaf("candidates [FILE]", "Say which data sets could be encrypted, from the catalog and this LPAR's SMF records, or from a dump",
		"keyplex ds candidates\nkeyplex ds candidates monday.smf",
		func(ctx context.Context, args []string) error {
			survey := smf.Survey{}
			for e, err := range a.smfEntries(args[0], smf.Input, smf.Output) {
				if err != nil {
					return err
				}
				survey.Add(e.activity)
			}
			if args[0] == "" {
				if err := a.consultCatalog(ctx, survey); err != nil {
					return err
				}
			}
			return candidates.show(a, func(yield func(smf.Candidate, error) bool) {
				for _, c := range survey.Candidates() {
					if !yield(c, nil) {
						return
					}
				}
			})
		})
}

// consultCatalog makes the survey one of the data sets on disk, as they are now.
func (a *app) consultCatalog(ctx context.Context, survey smf.Survey) error {
	client, err := a.openAgent()
	if err != nil {
		return err
	}
	defer client.Close()
	cataloged := map[names.DataSet]bool{}
	for d, err := range client.DataSets(ctx, "") {
		if err != nil {
			return err
		}
		cataloged[d.Name] = true
		survey.Describe(&smf.Activity{
			DataSet: d.Name, DSORG: smf.Sequential, RECFM: smf.Format(d.Format), LRECL: d.RecordLength, BlockSize: d.BlockSize,
			ExtendedFormat: d.Type == layout.Extended, Disk: &smf.DiskEncryption{Encrypted: d.Encrypted},
		})
	}
	maps.DeleteFunc(survey, func(name names.DataSet, _ *smf.Candidate) bool { return !cataloged[name] })
	return nil
}
