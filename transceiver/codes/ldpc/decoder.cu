// The decoder of decoder.py for a GPU: a block for each codeword, and a thread for each of a layer's Z checks.
// The names in capitals are given when it is compiled.

__device__ int box_plus(int a, int b) {
    int low = min(a, b), high = max(a, b);
    int near = max(CORRECTION_END - high + low, 0), far = max(CORRECTION_END - high - low, 0);
    return low - ((near * near - far * far + CORRECTION_ROUNDING) >> CORRECTION_SHIFT);
}

__device__ int magnitude(int value) { return min(abs(value), MESSAGE_LIMIT); }

// `values` [codeword, bit] holds the channel's values, and then the beliefs. `places` [edge, check] are their bits.
// An edge is `shared` if another has the same layer and column, so that two threads add to one belief. Unless no edge is,
// SHARED_EDGES is the most edges that a layer has.
extern "C" __global__ void decode(short* values, bool* valid, const int* __restrict__ layer_starts,
                                  const unsigned short* __restrict__ places, const bool* __restrict__ shared,
                                  int layers, int bits, int iterations) {
    short* beliefs = values + (long long)blockIdx.x * bits;
    const unsigned short* own_places = places + threadIdx.x;
    const int z = blockDim.x;
    short messages[EDGES], earlier[SHARED_EDGES + 1];
    for (int edge = 0; edge < EDGES; edge++) messages[edge] = 0;

    bool unmet = true;
    for (int iteration = 0; iteration < iterations && unmet; iteration++) {
        for (int layer = 0; layer < layers; layer++) {
            const int first = layer_starts[layer], end = layer_starts[layer + 1];
            int least = MESSAGE_LIMIT, others = 4 * MESSAGE_LIMIT, signs = 0;
            for (int edge = first; edge < end; edge++) {
                int incoming = beliefs[own_places[edge * z]] - messages[edge], size = magnitude(incoming);
                if (SHARED_EDGES && shared[edge]) earlier[edge - first] = messages[edge];
                messages[edge] = incoming;
                others = box_plus(others, max(size, least));
                least = min(size, least);
                signs ^= incoming;
            }
            const int all_edges = box_plus(others, least);
            for (int edge = first; edge < end; edge++) {
                int incoming = messages[edge], size = magnitude(incoming) == least ? others : all_edges;
                int outgoing = (signs ^ incoming) < 0 ? -size : size;
                messages[edge] = outgoing;
                if (SHARED_EDGES && shared[edge]) {
                    __syncthreads();
                    beliefs[own_places[edge * z]] += outgoing - earlier[edge - first];
                } else {
                    beliefs[own_places[edge * z]] = incoming + outgoing;
                }
            }
            __syncthreads();
        }
        unmet = false;
        for (int layer = 0; layer < layers && !unmet; layer++) {
            int parity = 0;
            for (int edge = layer_starts[layer]; edge < layer_starts[layer + 1]; edge++)
                parity ^= beliefs[own_places[edge * z]];
            unmet = __syncthreads_or(parity < 0);
        }
    }
    if (threadIdx.x == 0) valid[blockIdx.x] = !unmet;
}
