package main

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"
)

// versioned accepts values that start with "v", and prefers the one that sorts last.
type versioned struct{}

func (versioned) Validate(_ string, value []byte) error {
	if !bytes.HasPrefix(value, []byte("v")) {
		return errors.New("the value has no version")
	}
	return nil
}

func (versioned) Select(_ string, values [][]byte) (int, error) {
	best := slices.MaxFunc(values, bytes.Compare)
	return slices.IndexFunc(values, func(value []byte) bool { return bytes.Equal(value, best) }), nil
}

// The prefix makes the protocol /test/kad/1.0.0. go-libp2p allows no validator of our own on the default one.
func startDHT(h host.Host, mode string) (*dht.IpfsDHT, error) {
	modes := map[string]dht.ModeOpt{"client": dht.ModeClient, "server": dht.ModeServer}
	return dht.New(h, dht.Mode(modes[mode]), dht.ProtocolPrefix("/test"), dht.NamespacedValidator("app", versioned{}))
}

func contentID(name string) cid.Cid {
	hash, _ := multihash.Sum([]byte(name), multihash.SHA2_256, -1)
	return cid.NewCidV1(cid.Raw, hash)
}

func (n *node) routingTable(context.Context, arguments) (any, error) {
	return n.dht.RoutingTable().ListPeers(), nil
}

func (n *node) findPeer(ctx context.Context, args arguments) (any, error) {
	id, err := peer.Decode(args.Peer)
	if err != nil {
		return nil, err
	}
	return n.dht.FindPeer(ctx, id)
}

func (n *node) provide(ctx context.Context, args arguments) (any, error) {
	return nil, n.dht.Provide(ctx, contentID(args.Key), true)
}

func (n *node) findProviders(ctx context.Context, args arguments) (any, error) {
	return n.dht.FindProviders(ctx, contentID(args.Key))
}

func (n *node) put(ctx context.Context, args arguments) (any, error) {
	return nil, n.dht.PutValue(ctx, args.Key, []byte(args.Value))
}

func (n *node) get(ctx context.Context, args arguments) (any, error) {
	value, err := n.dht.GetValue(ctx, args.Key)
	return string(value), err
}
