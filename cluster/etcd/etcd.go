// Package etcd keeps a node's address in an etcd directory, and reads the
// others'. What it reads is a hint that anyone with access to etcd could have
// written, and nothing that is running depends on it.
package etcd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// Lease is how long an entry outlives the last [Directory.Register].
const Lease = 10 * time.Second

const (
	callTimeout = 3 * time.Second
	maxEntries  = 64
)

// Config says where etcd is and how to authenticate to it.
type Config struct {
	Endpoints      []string
	TLS            *tls.Config
	User, Password string
	// Prefix starts the key of every node of one cluster.
	Prefix string
}

// Directory is one cluster's entries. It connects when first used, and is not
// safe for concurrent use.
type Directory struct {
	config Config
	client *clientv3.Client
	lease  clientv3.LeaseID
}

// New returns a directory without contacting etcd.
func New(c Config) *Directory { return &Directory{config: c} }

// Register makes sure that the node's entry is there, and renews its lease.
// Call it a few times in each [Lease].
func (d *Directory) Register(ctx context.Context, name, address string) error {
	return d.call(ctx, func(ctx context.Context) error {
		if d.lease != clientv3.NoLease {
			if _, err := d.client.KeepAliveOnce(ctx, d.lease); errors.Is(err, rpctypes.ErrLeaseNotFound) {
				d.lease = clientv3.NoLease
			} else if err != nil {
				return err
			}
		}
		if d.lease == clientv3.NoLease {
			granted, err := d.client.Grant(ctx, int64(Lease.Seconds()))
			if err != nil {
				return err
			}
			d.lease = granted.ID
		}
		// Written only if it differs, so that etcd's history does not grow.
		key := d.config.Prefix + name
		_, err := d.client.Txn(ctx).
			If(clientv3.Compare(clientv3.Value(key), "=", address), clientv3.Compare(clientv3.LeaseValue(key), "=", d.lease)).
			Else(clientv3.OpPut(key, address, clientv3.WithLease(d.lease))).
			Commit()
		return err
	})
}

// Lookup returns the address of each node that is registered, by name.
func (d *Directory) Lookup(ctx context.Context) (map[string]string, error) {
	nodes := map[string]string{}
	return nodes, d.call(ctx, func(ctx context.Context) error {
		reply, err := d.client.Get(ctx, d.config.Prefix, clientv3.WithPrefix(), clientv3.WithLimit(maxEntries))
		if err != nil {
			return err
		}
		for _, entry := range reply.Kvs {
			nodes[strings.TrimPrefix(string(entry.Key), d.config.Prefix)] = string(entry.Value)
		}
		return nil
	})
}

// Close removes the node's entry, if etcd can be reached, and disconnects.
func (d *Directory) Close() {
	if d.client == nil {
		return
	}
	if d.lease != clientv3.NoLease {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_, _ = d.client.Revoke(ctx, d.lease) // otherwise it lapses
	}
	d.disconnect()
}

// call starts afresh after a failure, since the client's own back-off grows to minutes.
func (d *Directory) call(ctx context.Context, do func(context.Context) error) (err error) {
	if d.client == nil {
		d.client, err = clientv3.New(clientv3.Config{
			Endpoints: d.config.Endpoints, TLS: d.config.TLS, Username: d.config.User, Password: d.config.Password,
			DialTimeout: callTimeout, Logger: zap.NewNop(),
		})
	}
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		if err = do(ctx); err == nil {
			return nil
		}
		d.disconnect()
	}
	return fmt.Errorf("etcd at %s: %w", strings.Join(d.config.Endpoints, ", "), err)
}

func (d *Directory) disconnect() {
	_ = d.client.Close() // it reports its own cancellation
	d.client = nil
}
