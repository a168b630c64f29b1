package main

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/keyplex/keyplex/clients/keyplex"
)

// listForms are those of DFSMShsm's LIST, with the fields that Keyplex has.
var listForms = map[string]func(io.Writer, []keyplex.ArchivedCopy){"printer": listForPrinter, "terminal": listForTerminal}

const (
	listDate = "06/01/02"
	// trackBytes is what a 3390 track holds.
	trackBytes = 56664
)

func ofKind(all []keyplex.ArchivedCopy, kind keyplex.Kept) []keyplex.ArchivedCopy {
	return slices.DeleteFunc(slices.Clone(all), func(c keyplex.ArchivedCopy) bool { return c.Kind != kind })
}

func units(c keyplex.ArchivedCopy, size int64) int64 { return (c.StoredBytes + size - 1) / size }

func retainDays(c keyplex.ArchivedCopy) string {
	if c.Retained.IsZero() {
		return "*****"
	}
	const day = 24 * time.Hour
	return fmt.Sprintf("%05d", c.Retained.Sub(c.Made).Round(day)/day)
}

// printEncryption shows asterisks where the inventory does not know.
func printEncryption(w io.Writer, format string, c keyplex.ArchivedCopy) {
	switch {
	case c.KeyLabel != "":
		fmt.Fprintf(w, format, "'0100'X", c.KeyLabel)
	case c.Encrypted:
		fmt.Fprintf(w, format, "*******", "")
	}
}

func listForPrinter(w io.Writer, all []keyplex.ArchivedCopy) {
	const encryption = "     ENCRYPTION TYPE = %s KEYLABEL = %s\n"
	now := time.Now().UTC().Format("AT 15:04:05 ON " + listDate)
	fmt.Fprintf(w, "---- DFSMSHSM CONTROL DATASET - MIGRATED DATA SET-- LISTING ---- %s\n", now)
	fmt.Fprintf(w, "%-44s MIG    LAST REF MIGRATED TRKS     QTY     TIMES DS\n%44s VOLUME DATE     DATE     ALLOC    2K BLKS MIG   ORG\n", "DATASET NAME", "")
	for _, c := range ofKind(all, keyplex.Migrated) {
		fmt.Fprintf(w, "%-44s %-6s %s %s %08d %07d %05d PS\n",
			c.Name, c.Volume, c.Written.Format(listDate), c.Made.Format(listDate), units(c, trackBytes), units(c, 2048), c.TimesMigrated)
		printEncryption(w, encryption, c)
	}
	fmt.Fprintf(w, "---- END OF - MIGRATED DATA SET - LISTING ----\n\n---- DFSMSHSM CONTROL DATASET - BACKUP DATASET-- LISTING ---- %s\n", now)
	backups := ofKind(all, keyplex.BackedUp)
	for i, c := range backups {
		if i == 0 || c.Name != backups[i-1].Name {
			fmt.Fprintf(w, "DSNAME = %s\n%-44s BACKUP FROM   BACKUP   BACKUP   VER  RET\n%44s VOLUME VOLUME DATE     TIME     NMBR DAYS\n", c.Name, "BACKUP VERSION DATA SET NAME", "")
		}
		fmt.Fprintf(w, "%-44s %-6s %-6s %s %03d  %s\n", c.VersionName(), c.Volume, c.FromVolume, c.Made.Format(listDate+" 15:04:05"), c.Version, retainDays(c))
		printEncryption(w, encryption, c)
	}
	fmt.Fprintf(w, "TOTAL BACKUP VERSIONS = %010d\n---- END OF - BACKUP DATASET - LISTING ----\n", len(backups))
}

func listForTerminal(w io.Writer, all []keyplex.ArchivedCopy) {
	const encryption = "ENCRYPTION TYPE=%s\nKEYLABEL=%s\n"
	for _, c := range ofKind(all, keyplex.Migrated) {
		fmt.Fprintf(w, "DSN=%s MIGVOL=%s DSO=PS SDSP=NO\nLAST REF=%s MIG=%s TRKS=%08d 2K BLKS= %07d TIMES MIG= %05d\n",
			c.Name, c.Volume, c.Written.Format(listDate), c.Made.Format(listDate), units(c, trackBytes), units(c, 2048), c.TimesMigrated)
		printEncryption(w, encryption, c)
	}
	for _, c := range ofKind(all, keyplex.BackedUp) {
		fmt.Fprintf(w, "DSN=%s\nBDSN=%s BACKVOL=%s FRVOL=%s\nBACKDATE=%s BACKTIME=%s CAT=YES VER=%03d RETDAYS=%s\n",
			c.Name, c.VersionName(), c.Volume, c.FromVolume, c.Made.Format(listDate), c.Made.Format(time.TimeOnly), c.Version, retainDays(c))
		printEncryption(w, encryption, c)
	}
}
