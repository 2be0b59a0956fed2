// Stands in for code that nothing reaches: Noise's stream wrappers, metrics and key logging, since
// src/wire/noise/handshake.ts calls the handshake alone.
function unused(): void {}

export {
  unused as AbstractMessageStream,
  unused as LengthPrefixedDecoder,
  unused as logCipherState,
  unused as logLocalEphemeralKeys,
  unused as logLocalStaticKeys,
  unused as logRemoteEphemeralKey,
  unused as logRemoteStaticKey,
  unused as lpStream,
  unused as peerIdFromPublicKey,
  unused as registerMetrics,
}
