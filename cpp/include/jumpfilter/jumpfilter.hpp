// The public C++ interface: namespace jumpfilter::api. All other headers may change in any release.
#pragma once

#include "jumpfilter/api/noise_free.hpp"
#include "jumpfilter/api/particles.hpp"
#include "jumpfilter/api/reactions.hpp"
