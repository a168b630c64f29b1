package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

func keyState(k keyplex.Key) string {
	switch {
	case !k.Destruction.IsZero():
		return "deleted; gone at " + moment(k.Destruction)
	case !k.Disabled.IsZero():
		return "disabled"
	case !k.Archived.IsZero():
		return "archived"
	case k.Restriction != "":
		return "restricted"
	}
	return "active"
}

func lastUsed(k keyplex.Key) string {
	if k.LastUsed.IsZero() {
		return "never"
	}
	return moment(k.LastUsed)
}

func printDependents(w io.Writer, label names.KeyLabel, all []keyplex.Dependent) {
	if len(all) == 0 {
		fmt.Fprintf(w, "Nothing needs key %s.\n", label)
		return
	}
	fmt.Fprintf(w, "These need key %s:\nNAME\tKIND\tVERSION\tVOLUME\tSIZE\tWRITTEN\n", label)
	for _, d := range all {
		row(w, string(d.Name), string(d.Kind), versionText(d.Version), string(d.Volume), humanize.IBytes(uint64(d.Bytes)), moment(d.Written))
	}
}

func versionText(version int) string {
	if version == 0 {
		return ""
	}
	return strconv.Itoa(version)
}

func (a *app) keyUsage() *cobra.Command {
	type usage struct {
		keyplex.Key
		Dependents []keyplex.Dependent `json:"dependents"`
	}
	return a.connected("usage LABEL", "List all that needs a key, and say when it was last used", "keyplex key usage PAYROLL.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := c.Key(ctx, names.KeyLabel(args[0]))
			if err != nil {
				return err
			}
			dependents, err := gather(c.KeyDependents(ctx, names.KeyLabel(args[0])))
			if err != nil {
				return err
			}
			return report(a, usage{key, dependents}, func(w io.Writer) {
				if key.Purpose == keyplex.ForDataSets {
					printDependents(w, key.Label, dependents)
				} else {
					fmt.Fprintf(w, "Key %s serves %s. Keyplex cannot know what needs it; keyplex audit list shows who has used it.\n", key.Label, keyServes(key))
				}
				fmt.Fprintln(w, "Last used:", lastUsed(key))
			})
		})
}

const archivedKeyHelp = "An archived key decrypts only after: keyplex racf 'RDEFINE XFACILIT CSF.KDS.KEY.ARCHIVE.DATA.DECRYPT'"

func (a *app) keyRotate() *cobra.Command {
	cmd := a.agent("rotate NAME [NEW]", "Give an application's key a new version, or move data sets to another key",
		"keyplex key rotate orders\nkeyplex key generate PAY.Y2027\nkeyplex key rotate PAY.Y2026 PAY.Y2027",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			if args[1] == "" {
				return a.rotateAppKey(ctx, c, args[0])
			}
			old, err := names.ParseKeyLabel(args[0])
			if err != nil {
				return err
			}
			meter := newMeter("Re-encrypting", -1, true)
			r, err := c.RotateKey(ctx, old, names.KeyLabel(args[1]), func(done, total int64) {
				meter.total = total
				meter.set(done)
			})
			if meter.finish(); r.Remaining == nil {
				return err
			}
			swept := sweepAfter(ctx, c)
			return errors.Join(err, report(a, r, func(w io.Writer) {
				fmt.Fprintf(w, "Repointed %s and %s, and re-encrypted %s.\n", english.Plural(len(r.Profiles), "profile", ""),
					english.Plural(len(r.DataClasses), "data class", "data classes"), english.Plural(len(r.Reencrypted), "data set", ""))
				printSwept(w, swept)
				printDependents(w, old, r.Remaining)
				switch {
				case r.Archived && len(r.Remaining) > 0:
					fmt.Fprintf(w, "Key %s is archived, which may have locked those. %s\n", old, archivedKeyHelp)
				case r.Archived:
					fmt.Fprintf(w, "Key %s is archived.\n", old)
				}
			}))
		})
	cmd.Long = `With one name, an application's key gets a new version, and the older ones go on decrypting.

With two labels, data sets, profiles and data classes move from the old key to NEW, and the old one is archived.
Give its users access to NEW first, and recall the migrated data sets that are to move.
Tapes, backups and dumps stay under the old key. If a rotation is cut off, run it again.
The old files stay on their volumes until a backup has NEW.`
	return cmd
}

func (a *app) keyArchive() *cobra.Command {
	var undo bool
	cmd := a.connected("archive LABEL", "Take a key out of service, and keep it", "keyplex key archive OLD.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			change, hint := c.ArchiveKey, " "+archivedKeyHelp
			if undo {
				change, hint = c.UnarchiveKey, ""
			}
			key, err := change(ctx, names.KeyLabel(args[0]))
			if err != nil {
				return err
			}
			return say(a, key, "Key %s is %s.%s", key.Label, keyState(key), hint)
		})
	cmd.Flags().BoolVar(&undo, "undo", false, "put it back in service")
	return cmd
}

// spellKeyName returns a key's name as the cluster spells it: a label in upper case, and a free name as it is.
func spellKeyName(ctx context.Context, c *keyplex.Client, text string) names.KeyLabel {
	if text == names.Fold(text) || strings.ContainsAny(text, "/~") {
		return names.KeyLabel(text)
	}
	key, _ := c.Key(ctx, names.KeyLabel(text)) // the next call gives any refusal again
	return cmp.Or(key.Label, names.KeyLabel(text))
}

func (a *app) keyDelete() *cobra.Command {
	var now, force bool
	var wait time.Duration
	cmd := a.connected("delete NAME", "Delete a key that nothing needs; for seven days that can be undone", "keyplex key delete OLD.KEY\nkeyplex key delete TEST.KEY --now",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			var err error
			label := spellKeyName(ctx, c, args[0])
			switch {
			case wait != 0 && (now || force):
				err = codes.Invalid.Because("--now and --force leave no waiting time").Try("leave out --after")
			case force:
				err = c.DeleteKeyAndLoseData(ctx, label)
			case now:
				err = c.DestroyKey(ctx, label)
			default:
				key, err := c.DeleteKey(ctx, label, wait)
				if err != nil {
					return err
				}
				return say(a, key, "Deleted key %s. Until %s it can be brought back: keyplex key undelete %s", label, moment(key.Destruction), names.Quote(label))
			}
			if err != nil {
				return err
			}
			return say(a, map[string]names.KeyLabel{"deleted": label}, "Deleted key %s for good.", label)
		})
	spanFlag(cmd, &wait, "after", "the `span` for which it can be undone, such as 30d (default 7d)")
	cmd.Flags().BoolVar(&now, "now", false, "destroy it at once, and free its label")
	cmd.Flags().BoolVar(&force, "force", false, "destroy it at once although data needs it, which makes that unreadable")
	return cmd
}

func (a *app) keyUndelete() *cobra.Command {
	return a.connected("undelete NAME", "Bring back a deleted key while its waiting time lasts", "keyplex key undelete OLD.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := c.UndeleteKey(ctx, names.KeyLabel(args[0]))
			if err != nil {
				return err
			}
			return say(a, key, "Key %s is back, and %s.", key.Label, keyState(key))
		})
}
