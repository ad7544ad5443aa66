// A round in bytes: beside an ordinary cache, and as it really left the server.

import { card, fill, h, whenChanged } from "./dom.js";
import { bytes, percent, whole } from "./format.js";
import { levels } from "./loads.js";

export function createTraffic() {
  const [title, body] = [h("span"), h("div")];
  const element = card("traffic", title, body);
  element.hidden = true;
  const draw = whenChanged((round, multicast) => {
    const { no_cache_bytes: bare, popular_bytes: popular, broadcast_bytes: broadcast } = round;
    const rows = [
      ["bare", "No caches", bare, "Each asked file is sent once."],
      popular !== null &&
      ["uncoded", "Ordinary cache", popular, "Each keeps the most wanted files whole: “popular”."],
      ["measured", "Broadcast", broadcast, "The payload, counted once."],
      ["planned", "Left the server", round.sent_bytes, "All that went out for the broadcast."],
    ];
    title.textContent = `Bytes of round ${whole(round.id)}`;
    const words = [popular !== null && versus(broadcast, popular), carried(round, multicast)];
    fill(body, levels("amounts", rows, bytes), h("p.note", words));
  });

  function show(round) {
    element.hidden = round?.state !== "done";
    if (element.hidden) return;
    const multicast = round.clients.some((part) => part.channel === "multicast");
    draw({ ...round, clients: null }, multicast);
  }

  return { element, show };
}

/** How the bytes compare with those of the scheme `popular`. */
export function versus(own, popular) {
  if (Math.abs(own - popular) <= 0.001 * popular) return "That is what an ordinary cache needs. ";
  if (!popular) return "An ordinary cache would need nothing. ";
  const change = own < popular
    ? `${percent(1 - own / popular)} less than`
    : `${(own / popular).toFixed(2)} times`;
  return `That is ${change} what an ordinary cache needs. `;
}

function carried({ sent_bytes: sent, broadcast_bytes: payload, parity_bytes: parities }, multicast) {
  if (!payload || !sent) return null;
  const times = `${(sent / payload).toFixed(2)} times the broadcast left the server`;
  return multicast
    ? `${times}, with ${bytes(parities)} of parities for lost datagrams.`
    : `${times}, since each websocket carries its own copy.`;
}
