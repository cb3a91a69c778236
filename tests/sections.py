"""The public functions with sections so small that a small image has several."""

from napari_bm3d import Profile, denoise_bm3d, denoise_ensemble, denoise_nl_bayes
from napari_bm3d._denoising import PLANE_HALO, Denoising
from napari_bm3d._methods import BM3D, Ensemble, NLBayes
from napari_bm3d._pipeline import Options, cut, run
from napari_bm3d._stack.operation import StackDenoising

_METHODS = {
    denoise_bm3d: BM3D(Profile()),
    denoise_nl_bayes: NLBayes(),
    denoise_ensemble: Ensemble(),
}
#: The first column of the second section, in a plane that is 2700 wide.
SEAM = cut(2700, PLANE_HALO)[1].write.start


def in_small_sections(function, longest=120):
    def denoise(image, sigma=None, channel_axis=None, **options):
        halo = PLANE_HALO._replace(longest=longest)
        operation = Denoising(
            _METHODS[function], sigma, conserve=options.pop("conserve", None), halo=halo
        )
        return run(operation, image, Options(channel_axis, **options))

    return denoise


def stack_in_small_sections(image, sigma=None, channel_axis=None, scene="auto", **options):
    by_planes = Denoising(BM3D(Profile()), sigma, conserve=options.pop("conserve", None))
    operation = StackDenoising(by_planes, None, scene, depths=(16, 16), sides=(60, 60))
    return run(operation, image, Options(channel_axis, **options))
