package keystore

import (
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/daemon/internal/uptime"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

// destroyBatch is how many versions one commit destroys.
const destroyBatch = 250

// remains has the series of destroyed keys that had more versions than one commit destroys.
var remains = state.TableAt[series, *record.Reference]("key-remains/")

// Trim has the versions below one destroyed after a wait, which starts again for those that already wait.
// A lower number than before brings back the versions that are still there.
func (k *Key) Trim(tx *cluster.Tx, keepFrom appkey.Version, wait time.Duration) error {
	app := k.app
	switch {
	case wait < 0:
		return codes.Invalid.Because("the waiting time is %v", wait).Try("give one such as 72h")
	case keepFrom == 0:
		return codes.Invalid.Because("no version is given").Try("name the oldest version to keep")
	case keepFrom > k.Latest():
		return codes.Invalid.Because("key %s has no version %d", k.Name(), keepFrom).Try("name one up to %d", k.Latest())
	case keepFrom > k.MinDecrypt():
		return codes.Invalid.Because("version %d of key %s may still decrypt", k.MinDecrypt(), k.Name()).
			Try("rewrap what it has encrypted, and then run: keyplex key configure %s --min-decrypt-version %d", k.quoted(), keepFrom)
	case uint32(keepFrom) < app.GetOldest():
		return codes.Invalid.Because("the versions of key %s below %d are gone", k.Name(), app.GetOldest()).
			Try("only a backup can have them")
	}
	app.MinAvailable, app.TrimDeadline = uint32(keepFrom), nil
	if app.GetOldest() < app.GetMinAvailable() {
		app.TrimDeadline = uptime.After(tx, wait)
	}
	if wait == 0 {
		return k.DestroyTrimmed(tx)
	}
	return k.save(tx)
}

// IsTrimDue reports whether the wait of trimmed versions is over, by the clock and by the cluster's uptime.
func (k *Key) IsTrimDue(r cluster.Reader, now time.Time) bool {
	deadline := k.app.GetTrimDeadline()
	return uptime.Passed(r, deadline.GetTime(), deadline, now)
}

// DestroyTrimmed destroys a batch of the trimmed versions. A stored key's first goes only with the key.
func (k *Key) DestroyTrimmed(tx *cluster.Tx) error {
	app, s := k.app, k.series()
	for n := 0; n < destroyBatch && app.GetOldest() < app.GetMinAvailable(); n++ {
		v := appkey.Version(app.GetOldest())
		state.WrappedKeys.Delete(tx, s.path(v))
		state.WrappedKeys.Delete(tx, s.hmacPath(v))
		nonceCounts.Delete(tx, s.path(v))
		app.Oldest++
	}
	if app.GetOldest() >= app.GetMinAvailable() {
		app.TrimDeadline = nil
	}
	return k.save(tx)
}

// Trimming returns the labels of the keys that have versions waiting to be destroyed.
func Trimming(r cluster.Reader) (labels []names.KeyLabel) {
	for _, entry := range schedule.All(r) {
		if label := names.KeyLabel(entry.GetName()); appKeys.Get(r, label).GetTrimDeadline() != nil {
			labels = append(labels, label)
		}
	}
	return labels
}

// RestartTrim gives a key's trimmed versions at least the default waiting time again, as [Key.RestartWait] does a key.
func RestartTrim(tx *cluster.Tx, label names.KeyLabel) {
	app := dropAppKey(tx, label)
	restartTrim(tx, app)
	putAppKey(tx, app)
}

func restartTrim(r cluster.Reader, app *record.AppKey) {
	if deadline := app.GetTrimDeadline(); deadline != nil {
		app.TrimDeadline = uptime.After(r, max(DefaultWait, time.Until(deadline.GetTime().AsTime())))
	}
}

// destroy destroys a batch of the series, and leaves what remains to [DestroyRemains].
func (s series) destroy(tx *cluster.Tx) {
	destroyObject(tx, names.KeyLabel(s))
	var paths []state.KeyPath
	for path := range state.WrappedKeys.Scan(tx, s.prefix(), "") {
		if paths = append(paths, path); len(paths) == destroyBatch {
			break
		}
	}
	for _, path := range paths {
		state.WrappedKeys.Delete(tx, path)
		nonceCounts.Delete(tx, path)
	}
	if len(paths) == destroyBatch {
		remains.Put(tx, s, &record.Reference{})
		return
	}
	nonceCounts.Delete(tx, s.path(1))
	remains.Delete(tx, s)
}

// HasRemains reports whether some destroyed key still has versions.
func HasRemains(r cluster.Reader) bool { return remains.HasUnder(r, "") }

// DestroyRemains destroys a batch of those.
func DestroyRemains(tx *cluster.Tx) {
	for s := range remains.Keys(tx) {
		s.destroy(tx)
		return
	}
}
