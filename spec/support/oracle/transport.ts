import type { Socket } from "node:net";
import { join, zeros } from "./bytes";

// Oracle Net, the packet layer. `oracledb` has its side in lib/thin/sqlnet/packet.js and networkSession.js.

const PACKET = { accept: 2, refuse: 4, data: 6, marker: 12, control: 14 };
const MARKER = { break: 1, reset: 2 };
const HEADER_SIZE = 8;
const DATA_FLAGS_SIZE = 2;
const END_OF_FILE = 0x40;
/** Oracle's default. Longer requests and replies span several packets. */
const PACKET_SIZE = 8192;

export interface TransportEvents {
  /** The client asks for the service that this descriptor names. Answer with `accept` or `refuse`. */
  onConnect(descriptor: string): void;
  /** The next piece of the client's requests. */
  onData(bytes: Buffer): void;
  /** The client wants the running call stopped. */
  onBreak(): void;
  /** The client has dropped all that it heard since its break, and waits for an error. */
  onReset(): void;
}

/** The server's end of one socket: cuts the bytes into packets, and does the handshakes of a connect and a break. */
export class Transport {
  #unread: Buffer = Buffer.alloc(0);
  #isAccepted = false;
  #isInBreak = false;

  constructor(
    private readonly socket: Socket,
    private readonly events: TransportEvents,
  ) {
    socket.on("data", (chunk: Buffer) => this.#read(chunk));
  }

  accept() {
    const body = zeros(33);
    body.writeUInt16BE(317, 0); // the protocol version of 19c
    body.writeUInt8(0x08, 15); // no native encryption to negotiate
    body.writeUInt32BE(PACKET_SIZE, 24); // the session's data unit
    body.writeUInt32BE(PACKET_SIZE, 28); // the transport's data unit
    this.#write(PACKET.accept, body);
    this.#isAccepted = true;
  }

  /** Turns the connect down as a listener does, with 12514 for an unknown service, for example. */
  refuse(code: number) {
    const reason = Buffer.from(`(DESCRIPTION=(ERR=${code}))`);
    this.#write(PACKET.refuse, join(zeros(3), reason.length, reason));
  }

  send(reply: Buffer) {
    const room = PACKET_SIZE - HEADER_SIZE - DATA_FLAGS_SIZE;
    for (let start = 0; start < reply.length; start += room)
      this.#write(PACKET.data, join(zeros(DATA_FLAGS_SIZE), reply.subarray(start, start + room)));
  }

  /**
   * Sends the notice of planned maintenance, after which the session goes on working. `oracledb` 6.3.0 throws a
   * TypeError if the database's notice reaches it during a call, and takes that of a connection manager well.
   */
  announceMaintenance(from: "database" | "connection manager" = "database") {
    const body = zeros(14);
    body.writeUInt16BE(8, 0); // an in-band notice
    body.writeUInt32BE(from === "database" ? 12573 : 12572, 6);
    this.#write(PACKET.control, body);
  }

  #write(type: number, body: Buffer) {
    const packet = join(zeros(HEADER_SIZE), body);
    packet.writeUIntBE(packet.length, 0, this.#lengthSize);
    packet[4] = type;
    if (this.socket.writable) this.socket.write(packet);
  }

  get #lengthSize() {
    return this.#isAccepted ? 4 : 2;
  }

  #read(chunk: Buffer) {
    this.#unread = Buffer.concat([this.#unread, chunk]);
    while (this.#unread.length >= HEADER_SIZE) {
      const length = this.#unread.readUIntBE(0, this.#lengthSize);
      if (this.#unread.length < length) return;
      const packet = this.#unread.subarray(0, length);
      this.#unread = this.#unread.subarray(length);
      this.#take(packet[4], packet.subarray(HEADER_SIZE));
    }
  }

  #take(type: number, body: Buffer) {
    if (!this.#isAccepted) {
      // A long descriptor does not fit the connect packet, and follows in a data packet.
      const start = body.toString("latin1").search(/\(DESCRIPTION/i);
      if (start >= 0) this.events.onConnect(body.toString("latin1", start));
    } else if (type === PACKET.marker) this.#takeMarker(body[2]);
    else if (body.readUInt16BE(0) & END_OF_FILE) this.socket.end();
    // A request that comes between a break and its reset is dropped, so a late break fails the next call.
    else if (!this.#isInBreak) this.events.onData(body.subarray(DATA_FLAGS_SIZE));
  }

  #takeMarker(marker: number) {
    this.#isInBreak = marker !== MARKER.reset;
    this.#write(PACKET.marker, join(1, 0, this.#isInBreak ? MARKER.break : MARKER.reset));
    if (this.#isInBreak) this.events.onBreak();
    else this.events.onReset();
  }
}
